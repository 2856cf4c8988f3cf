// Reads and writes with the stock driver:  node driver.js URL MIME_TYPE. It prints the id of a vertex that it made.
const assert = require('assert');
const { driver, process: gremlin } = require('gremlin');
const { statics: __, P, TextP, t, order, merge, AnonymousTraversalSource } = gremlin;

async function main(url, mimeType) {
  const remote = new driver.DriverRemoteConnection(url, { mimeType });
  const client = new driver.Client(url, { mimeType });
  const g = AnonymousTraversalSource.traversal().withRemote(remote);
  try {
    const ada = (await g.addV('Person').property('name', 'ada').property('age', 36).property('score', 0.1).next()).value;
    await Promise.all(
      Array.from({ length: 150 }, (_, n) => g.V(ada.id).addE('knows').to(__.addV('Friend').property('n', n)).iterate()),
    );
    await g.mergeV(new Map([[t.id, ada.id]])).option(merge.onMatch, new Map([['age', 37]])).iterate();
    const friends = () => g.with_('consistency', 'strong').V(ada.id).out('knows');
    assert.deepStrictEqual(await friends().values('n').order().toList(), [...Array(150).keys()]);
    assert.deepStrictEqual(await friends().has('n', P.within(3, 9, 500)).values('n').order().by(order.desc).toList(), [9, 3]);
    assert.deepStrictEqual(await friends().has('n', P.between(1, 3).or(P.eq(7))).count().toList(), [3]);
    const [path] = await g.V(ada.id).has('name', TextP.startingWith('a')).outE().inV().has('n', 0).path().toList();
    assert.deepStrictEqual(path.objects.map((each) => each.label), ['Person', 'knows', 'Friend']);
    assert.strictEqual((await g.V(ada.id).elementMap().next()).value.get('age'), 37);
    assert.deepStrictEqual((await client.submit('g.V(x).values("score")', { x: ada.id })).toArray(), [0.1]);
    await assert.rejects(g.V().math('1').toList(), /499|math/);
    await friends().drop().iterate();
    assert.deepStrictEqual(await g.V(ada.id).bothE().toList(), []);
    console.log(ada.id);
  } finally {
    await remote.close();
    await client.close();
  }
}

main(...process.argv.slice(2)).catch((error) => {
  console.error(error);
  process.exit(1);
});
