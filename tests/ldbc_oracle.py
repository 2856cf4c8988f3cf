"""LDBC's six queries in Cypher, on ladybug, which reads the CSV files with none of GeoLayer's code."""

import gzip

import ladybug

NODES = {
    "Person": "id INT64, firstName STRING, lastName STRING, gender STRING, birthday INT64, creationDate INT64,"
    " locationIP STRING, browserUsed STRING, language STRING, email STRING",
    "Post": "id INT64, imageFile STRING, creationDate INT64, locationIP STRING, browserUsed STRING, language STRING,"
    " content STRING, length INT64",
    "Comment": "id INT64, creationDate INT64, locationIP STRING, browserUsed STRING, content STRING, length INT64",
    "Place": "id INT64, name STRING, url STRING, type STRING",
    "Organisation": "id INT64, type STRING, name STRING, url STRING",
}
RELATIONS = {  # The pairs of labels that each joins, and its property.
    "knows": (["Person Person"], "creationDate"),
    "hasCreator": (["Post Person", "Comment Person"], None),
    "replyOf": (["Comment Post", "Comment Comment"], None),
    "isLocatedIn": (["Person Place", "Post Place", "Comment Place", "Organisation Place"], None),
    "isPartOf": (["Place Place"], None),
    "studyAt": (["Person Organisation"], "classYear"),
    "workAt": (["Person Organisation"], "workFrom"),
}
# ladybug lets an edge repeat within a match, so a walk can come back to where it started.
CIRCLE = "MATCH (p:Person {id: $person})-[:knows*1..2]-(f:Person) WHERE f.id <> p.id WITH DISTINCT f"


class Oracle:
    def __init__(self, snb, scratch):
        self._database = ladybug.Database(":memory:", buffer_pool_size=2**28, max_db_size=2**30, max_num_threads=1)
        self._connection = ladybug.Connection(self._database)

        def copy(table, name, options=""):
            (source,) = snb.glob(f"*/{name}_0_0.csv*")
            plain = scratch / f"{name}.csv"
            plain.write_bytes((gzip.decompress if source.suffix == ".gz" else bytes)(source.read_bytes()))
            self.ask(f"COPY {table} FROM '{plain}' (header=true, delim='|', quote='~', auto_detect=false{options})")

        for label, columns in NODES.items():
            self.ask(f"CREATE NODE TABLE `{label}` ({columns}, PRIMARY KEY (id))")
            copy(f"`{label}`", label.lower())
        for name, (pairs, column) in RELATIONS.items():
            ends = [pair.split() for pair in pairs]
            parts = [f"FROM `{src}` TO `{dst}`" for src, dst in ends] + ([f"{column} INT64"] if column else [])
            self.ask(f"CREATE REL TABLE {name} ({', '.join(parts)})")
            for src, dst in ends:
                copy(name, f"{src.lower()}_{name}_{dst.lower()}", f", from='{src}', to='{dst}'")

    def ask(self, cypher, **parameters):
        return [tuple(row) for row in self._connection.execute(cypher, parameters).get_all()]

    def profile(self, person):
        return self.ask(
            """MATCH (p:Person {id: $person})-[:isLocatedIn]->(c:Place)
            RETURN p.firstName, p.lastName, p.birthday, p.locationIP, p.browserUsed, c.id, p.gender, p.creationDate""",
            person=person,
        )

    def recent_messages(self, person):
        own = "MATCH (:Person {id: $person})<-[:hasCreator]-"
        tail = "-[:hasCreator]->(a:Person) RETURN m.id, {}, m.creationDate, {}.id, a.id, a.firstName, a.lastName"
        posts = f"{own}(m:Post){tail.format('coalesce(m.content, m.imageFile)', 'm')}"
        comments = f"{own}(m:`Comment`)-[:replyOf*1..30]->(root:Post){tail.format('m.content', 'root')}"
        rows = self.ask(posts, person=person) + self.ask(comments, person=person)
        return sorted(rows, key=lambda row: (row[2], row[0]), reverse=True)[:10]

    def friends(self, person):
        return self.ask(
            """MATCH (:Person {id: $person})-[k:knows]-(f:Person)
            RETURN f.id, f.firstName, f.lastName, k.creationDate ORDER BY k.creationDate DESC, f.id""",
            person=person,
        )

    def friends_named(self, person, name):
        rows = self.ask(
            """MATCH (p:Person {id: $person})-[k:knows*1..3]-(f:Person) WHERE f.firstName = $name AND f.id <> p.id
            WITH f, min(length(k)) AS hops MATCH (f)-[:isLocatedIn]->(c:Place)
            RETURN f.id, f.lastName, hops, f.birthday, f.creationDate, f.gender, f.browserUsed, f.locationIP,
                string_split(f.email, ';'), string_split(f.language, ';'), c.name
            ORDER BY hops, f.lastName, f.id LIMIT 20""",
            person=person,
            name=name,
        )
        return [(*row, self._career(row[0], "studyAt"), self._career(row[0], "workAt")) for row in rows]

    def _career(self, person, relation):
        return self.ask(
            f"""MATCH (:Person {{id: $person}})-[r:{relation}]->(o:Organisation)-[:isLocatedIn]->(c:Place)
            RETURN o.name, r.{RELATIONS[relation][1]} AS year, c.name ORDER BY o.name, year""",
            person=person,
        )

    def friends_messages(self, person, before):
        return self.ask(
            """MATCH (:Person {id: $person})-[:knows]-(f:Person)<-[:hasCreator]-(m:Post:`Comment`)
            WHERE m.creationDate < $before
            RETURN f.id, f.firstName, f.lastName, m.id, coalesce(m.content, m.imageFile), m.creationDate
            ORDER BY m.creationDate DESC, m.id LIMIT 20""",
            person=person,
            before=before,
        )

    def travellers(self, person, start, days, x, y):
        return self.ask(
            f"""{CIRCLE} MATCH (f)-[:isLocatedIn]->(:Place)-[:isPartOf]->(home:Place),
                (f)<-[:hasCreator]-(m:Post:`Comment`)-[:isLocatedIn]->(c:Place)
            WHERE home.name <> $x AND home.name <> $y AND m.creationDate >= $since AND m.creationDate < $until
            WITH f, count(CASE WHEN c.name = $x THEN 1 END) AS xs, count(CASE WHEN c.name = $y THEN 1 END) AS ys
            WHERE xs > 0 AND ys > 0
            RETURN f.id, f.firstName, f.lastName, xs, ys, xs + ys AS total ORDER BY total DESC, f.id LIMIT 20""",
            person=person,
            since=start,
            until=start + days * 86_400_000,
            x=x,
            y=y,
        )
