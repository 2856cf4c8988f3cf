"""Grafana's JSON from `panels`. After a change, run `python -m geolayer.dashboards.generate` and commit the result."""

import json
from pathlib import Path
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import (
    BigValueColorMode,
    BigValueTextMode,
    DataSourceRef,
    LegendDisplayMode,
    LegendPlacement,
    SortOrder,
    TooltipDisplayMode,
)
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    DashboardLinkType,
    VariableOption,
    VariableRefresh,
    VariableSort,
)

from .panels import BOARDS, STORE, Board, Panel

FOLDER = Path(__file__).parent / "grafana" / "dashboards"
GRID_COLUMNS = 24
_SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")

Builder = TypeVar("Builder", stat.Panel, timeseries.Panel)


def render(board: Board) -> str:
    others = dashboard.DashboardLink("GeoLayer").type(DashboardLinkType.DASHBOARDS).tags(["geolayer"])
    dcs = _variable("dc", "DC", f"label_values(geolayer_actor_up{{{STORE}}}, dc)")
    builder = (
        dashboard.Dashboard(f"GeoLayer {board.name}")
        .uid(f"geolayer-{board.name}")
        .description(board.description)
        .tags(["geolayer"])
        .time("now-30m", "now")
        .refresh("10s")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .link(others.include_vars(True).keep_time(True))
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(_variable("store", "Store", "label_values(geolayer_actor_up, instance)"))
        .with_variable(
            dcs.multi(True).include_all(True).all_value(".*").current(VariableOption(text="All", value="$__all"))
        )
    )
    figures = [_figure(panel).span(GRID_COLUMNS // len(board.figures)) for panel in board.figures]
    for number, panel in enumerate([*figures, *map(_chart, board.charts)], 1):
        builder.with_panel(panel.id(number))
    built = builder.build()
    for link in built.links or ():
        # The SDK's default folds links away into a menu, and its types allow nothing else.
        link.placement = None  # pyright: ignore[reportAttributeAccessIssue]
    return json.dumps(built, cls=JSONEncoder, indent=2, sort_keys=True) + "\n"


def _variable(name: str, label: str, query: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(label).datasource(_SOURCE).query(query)
    return variable.refresh(VariableRefresh.ON_TIME_RANGE_CHANGED).sort(VariableSort.ALPHABETICAL_ASC)


def _figure(panel: Panel) -> stat.Panel:
    """An info metric's value is always 1, and what it says is in its labels."""
    is_info = any("_info{" in query for query in panel.queries.values())
    return (
        _filled(stat.Panel(), panel, instant=True)
        .height(4)
        .color_mode(BigValueColorMode.NONE)
        .text_mode(BigValueTextMode.NAME if is_info else BigValueTextMode.AUTO)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    )


def _chart(panel: Panel) -> timeseries.Panel:
    legend = common.VizLegendOptions().display_mode(LegendDisplayMode.LIST).placement(LegendPlacement.BOTTOM)
    return (
        _filled(timeseries.Panel(), panel, instant=False)
        .span(GRID_COLUMNS // 2)
        .height(8)
        .axis_soft_min(0)
        .legend(legend.show_legend(True))
        .tooltip(common.VizTooltipOptions().mode(TooltipDisplayMode.MULTI).sort(SortOrder.DESCENDING))
    )


def _filled(builder: Builder, panel: Panel, instant: bool) -> Builder:
    for ref_id, (legend, expression) in zip(ascii_uppercase, panel.queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(ref_id).datasource(_SOURCE).expr(expression).legend_format(legend)
        builder.with_target(query.instant() if instant else query.range())
    return builder.title(panel.title).description(panel.description).unit(panel.unit).datasource(_SOURCE)


if __name__ == "__main__":
    for each in BOARDS:
        (FOLDER / f"{each.name}.json").write_text(render(each), encoding="utf-8")
