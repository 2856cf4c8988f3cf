"""Roughly where the people of a country live: near enough to choose among DCs. It has every country of LDBC's data."""

from ..tables import column_key

_DEGREES_NORTH_AND_EAST = """
Afghanistan 35 69; Algeria 37 3; Angola -9 13; Argentina -35 -58; Australia -34 151; Austria 48 16; Azerbaijan 40 50;
Bangladesh 24 90; Belarus 54 28; Belgium 51 4; Bolivia -17 -68; Bosnia_and_Herzegovina 44 18; Brazil -23 -47;
Bulgaria 43 23; Burma 17 96; Cambodia 12 105; Cameroon 4 12; Canada 44 -79; Chad 12 15; Chile -33 -71; China 31 114;
Colombia 5 -74; Croatia 46 16; Cuba 23 -82; Czech_Republic 50 14; Democratic_Republic_of_the_Congo -4 15; Denmark 56 13;
Dominican_Republic 18 -70; Egypt 30 31; El_Salvador 14 -89; England 52 0; Estonia 59 25; Ethiopia 9 39; Finland 60 25;
France 49 2; Germany 51 10; Greece 38 24; Honduras 14 -87; Hong_Kong 22 114; Hungary 47 19; India 21 79;
Indonesia -6 107; Iran 36 51; Ireland 53 -6; Israel 32 35; Italy 42 12; Japan 36 140; Jordan 32 36; Kazakhstan 43 77;
Kenya -1 37; Laos 18 103; Latvia 57 24; Liberia 6 -11; Libya 33 13; Lithuania 55 25; Madagascar -19 48; Malaysia 3 102;
Malta 36 15; Mauritania 18 -16; Mauritius -20 58; Mexico 19 -99; Moldova 47 29; Mongolia 48 107; Morocco 34 -7;
Namibia -23 17; Nepal 28 85; Netherlands 52 5; New_Zealand -37 175; Nicaragua 12 -86; Niger 14 2; Nigeria 7 3;
Northern_Ireland 55 -6; Norway 60 11; Oman 24 58; Pakistan 31 73; Panama 9 -80; Papua_New_Guinea -9 147; Peru -12 -77;
Philippines 15 121; Poland 52 21; Portugal 39 -9; Puerto_Rico 18 -66; Republic_of_Ireland 53 -6;
Republic_of_Macedonia 42 21; Romania 44 26; Russia 56 38; Rwanda -2 30; Saudi_Arabia 25 47; Scotland 56 -4;
Senegal 15 -17; Singapore 1 104; Slovakia 48 17; Slovenia 46 15; South_Africa -26 28; South_Korea 38 127; Spain 40 -4;
Sri_Lanka 7 80; Swaziland -26 31; Sweden 59 18; Switzerland 47 8; Taiwan 25 122; Tajikistan 39 69; Tanzania -7 39;
Thailand 14 101; Tunisia 37 10; Turkey 41 29; Ukraine 50 31; United_Arab_Emirates 25 55; United_Kingdom 52 0;
United_States 39 -84; Uruguay -35 -56; Venezuela 10 -67; Vietnam 16 108; Wales 51 -3; Yemen 15 44; Zambia -15 28
"""
_LOCATIONS = {
    column_key(name): (float(latitude), float(longitude))
    for name, latitude, longitude in map(str.split, _DEGREES_NORTH_AND_EAST.split(";"))
}


def locate_country(name: str) -> tuple[float, float] | None:
    return _LOCATIONS.get(column_key(name))
