import test from 'ava';
import { CoreBench } from './core-bench.js';

const nothing = () => false;
const votesOnly = ({ message }) => message.voteRequest || message.voteReply;
/** Lets the roll call before a change of the voters through, and the change itself only to these nodes. */
const entriesOnlyTo =
  (id) =>
  ({ to, message }) =>
    to === id || !message.append?.entries.length;

/** Node 1 leads in term 2, and everyone has committed its first entry. */
function led(size: number, options?): CoreBench {
  const bench = new CoreBench(Array(size).fill([]), options);
  bench.campaign(1);
  bench.heartbeat(1);
  return bench;
}

test('a sole voter leads as soon as its vote is durable, and no sooner', (t) => {
  const bench = new CoreBench([[]]);
  bench.slowDisks.add(1);
  bench.run();
  t.is(bench.core(1).leader, 0);
  bench.completeWrite(1);
  t.is(bench.core(1).leader, 1);
});

test('a vote is not sent before it is durable', (t) => {
  const bench = new CoreBench([[], [], []]);
  bench.slowDisks.add(2);
  bench.campaign(1, bench.among(1, 2));
  t.is(bench.core(1).leader, 0);
  bench.slowDisks.clear();
  bench.run();
  t.is(bench.core(1).leader, 1);
});

test('of two candidates in one term, only the first to ask wins', (t) => {
  const bench = new CoreBench([[], [], []]);
  const preVotes = ({ message }) => (message.voteRequest ?? message.voteReply).preVote;
  bench.deliver([...bench.campaign(1, preVotes), ...bench.campaign(3, preVotes)]);
  for (const core of bench.cores.values()) t.like(core, { term: 2, leader: 1 });
});

test('a split vote is tried again well before a full time-out', (t) => {
  const bench = new CoreBench([[], [], []]);
  const preVotes = ({ message }) => (message.voteRequest ?? message.voteReply).preVote;
  const pair = bench.among(1, 2);
  bench.core(1).stepDown();
  bench.core(2).stepDown();
  for (const id of [1, 2]) bench.tick(id, 2200);
  bench.deliver(
    bench.run((item) => pair(item) && preVotes(item)),
    pair,
  );
  for (const id of [1, 2]) t.like(bench.core(id), { term: 2, leader: 0 });
  bench.tick(1, 500);
  bench.run(pair);
  t.like(bench.core(2), { term: 3, leader: 1 });
});

test('a longer log loses to one that ends in a later term', (t) => {
  const bench = new CoreBench([
    [1, 1, 1],
    [1, 2],
    [1, 2],
  ]);
  bench.campaign(1);
  t.like(bench.core(1), { term: 2, leader: 0 });
});

test('a member that returns from a partition does not unseat the leader', (t) => {
  const bench = led(3);
  for (let attempt = 0; attempt < 5; attempt++) bench.campaign(3, nothing);
  bench.campaign(3);
  bench.heartbeat(1);
  for (const core of bench.cores.values()) t.like(core, { term: 2, leader: 1 });
});

test('a member stuck in a higher term frees itself by answering a heartbeat', (t) => {
  const bench = led(3);
  bench.campaign(3, ({ message }) => (message.voteRequest ?? message.voteReply).preVote, [2]);
  bench.heartbeat(1);
  t.like(bench.core(1), { term: 3, leader: 0 });
});

test('a leader that hears from no majority steps down; learners do not help it', (t) => {
  const bench = led(4, { voters: [1, 2, 3], learners: [4] });
  const index = bench.propose(1);
  for (let beat = 0; beat < 10; beat++) bench.heartbeat(1, bench.among(1, 4));
  t.like(bench.core(1), { leader: 1, commitIndex: index - 1 });
  bench.heartbeat(1, bench.among(1, 4));
  t.is(bench.core(1).leader, 0);
  t.deepEqual(bench.campaign(4, nothing), []);
});

test('divergent logs are mended a term at a time', (t) => {
  const leaderLog = [1, 1, 3, 3, 6, 6, 6];
  const bench = new CoreBench([leaderLog, [1], [1, 1, ...Array(50).fill(2)], [1, 1, 3, ...Array(50).fill(4)], []]);
  let mismatches = 0;
  bench.campaign(1, ({ message }) => {
    if (message.appendReply?.verdict === 'mismatch') mismatches++;
    return true;
  });
  for (const id of bench.cores.keys()) t.deepEqual(bench.terms(id), [...leaderLog, 7]);
  t.true(mismatches <= 6);
});

test('an entry of an earlier term does not commit by being on a majority', (t) => {
  const bench = new CoreBench([[1, 2], [1], [1]], { tuning: { appendBytes: 1 } });
  bench.campaign(1, ({ to, message }) => message.append?.entries[0]?.term !== 3 || bench.terms(to).length < 2);
  t.deepEqual(bench.terms(2), [1, 2]);
  t.is(bench.core(1).commitIndex, 0);
  bench.heartbeat(1);
  t.is(bench.core(1).commitIndex, 3);
});

test('a heartbeat does not commit a tail that the leader has not matched', (t) => {
  const bench = new CoreBench([
    [1, 3],
    [1, 2],
    [1, 3],
  ]);
  bench.campaign(1, bench.among(1, 3));
  bench.heartbeat(1, ({ message }) => !message.append?.entries.length);
  t.is(bench.core(1).commitIndex, 3);
  t.is(bench.core(2).commitIndex, 1);
});

test('a late append does not truncate what came after it', (t) => {
  const bench = led(3);
  bench.propose(1);
  const late = bench.run(nothing);
  bench.propose(1);
  bench.heartbeat(1);
  bench.deliver(late, ({ message }) => message.append);
  t.deepEqual(bench.terms(2), [2, 2, 2]);
});

test('the leader sends while it writes, and counts itself only afterwards', (t) => {
  const bench = led(3);
  bench.slowDisks.add(1);
  const index = bench.propose(1);
  bench.run(bench.among(1, 2));
  t.is(bench.core(2).log.durableIndex, index);
  t.is(bench.core(1).commitIndex, index - 1);
  bench.heartbeat(1);
  t.is(bench.core(1).commitIndex, index);
});

test('a follower with a slow disk answers heartbeats without acknowledging unwritten entries', (t) => {
  const bench = led(2);
  bench.slowDisks.add(2);
  const index = bench.propose(1);
  for (let beat = 0; beat < 20; beat++) bench.heartbeat(1);
  t.like(bench.core(1), { leader: 1, commitIndex: index - 1 });
});

test('a write that completes after its entries were replaced does not vouch for the new ones', (t) => {
  const bench = led(5);
  bench.slowDisks.add(2);
  const index = bench.propose(1);
  bench.run(bench.among(1, 2));
  bench.campaign(3, bench.among(2, 3, 4, 5), [4, 5]);
  t.deepEqual(bench.terms(2), [2, 3]);
  bench.completeWrite(2);
  t.is(bench.core(2).log.durableIndex, index - 1);
});

test('appends stop at the window, and a heartbeat restarts them when all were lost', (t) => {
  for (const tuning of [{ inflightAppends: 3 }, { inflightBytes: 3000 }]) {
    const bench = led(2, { tuning: { ...tuning, appendBytes: 1 } });
    for (let count = 0; count < 10; count++) bench.propose(1, 1000);
    t.is(bench.run(nothing).length, 3);
    bench.heartbeat(1);
    t.is(bench.core(1).commitIndex, 11);
  }
});

test('answers to earlier heartbeats confirm nothing', (t) => {
  const bench = led(3);
  const { leadership } = bench.core(1);
  const earlier = bench.heartbeat(1, ({ from }) => from === 1);
  const round = leadership.requestRound();
  bench.run(nothing);
  bench.deliver(earlier);
  t.true(leadership.confirmedRound < round);
  bench.heartbeat(1, bench.among(1, 2));
  t.is(leadership.confirmedRound, round);
});

test('a transfer catches its successor up first, and overrides loyalty', (t) => {
  const bench = led(3);
  bench.propose(1);
  bench.run(bench.among(1, 2));
  t.is(bench.core(1).leadership.beginTransfer(3), 3);
  t.deepEqual(bench.run(nothing), []);
  bench.heartbeat(1);
  for (const core of bench.cores.values()) t.like(core, { term: 3, leader: 3 });
});

test('a new leader changes no membership before it has committed, and then one voter at a time', (t) => {
  const bench = new CoreBench(Array(5).fill([]));
  bench.core(1).wantedVoters = [1, 2, 3];
  const appends = bench.campaign(1, votesOnly);
  t.is(bench.core(1).log.members.index, 0);
  const changes = bench.deliver(appends, ({ message }) => !message.append?.entries[0]?.membership);
  t.is(bench.core(1).log.members.membership.voters.length, 4);
  bench.deliver(changes);
  t.deepEqual(bench.core(2).log.members.membership.voters, [1, 2, 3]);
});

test('a voter that died a moment ago is neither counted on nor promoted', (t) => {
  const shrinking = led(3);
  shrinking.core(1).wantedVoters = [1];
  shrinking.run(shrinking.among(1, 2));
  const { log, commitIndex } = shrinking.core(1);
  t.deepEqual(log.membershipAt(commitIndex).voters, [1]);

  const growing = led(2, { voters: [1], learners: [2] });
  growing.core(1).wantedVoters = [1, 2];
  growing.run(nothing);
  t.deepEqual(growing.core(1).log.members.membership.voters, [1]);
  growing.heartbeat(1);
  t.deepEqual(growing.core(1).log.members.membership.voters, [1, 2]);
});

test('a membership change that is overwritten is undone', (t) => {
  const bench = led(5);
  bench.core(1).wantedVoters = [1, 2, 3, 4];
  bench.run(entriesOnlyTo(2));
  t.is(bench.core(2).log.members.membership.voters.length, 4);
  bench.campaign(3, bench.among(2, 3, 4, 5), [4, 5]);
  t.is(bench.core(2).log.members.membership.voters.length, 5);
});

test('a voter that alone holds its own removal can still win the election that needs it', (t) => {
  const bench = led(4);
  const survivors = bench.among(2, 3, 4);
  bench.core(1).wantedVoters = [1, 2, 3];
  bench.run(entriesOnlyTo(4));
  bench.campaign(2, survivors, [3, 4]);
  t.is(bench.core(2).leader, 0);
  bench.campaign(4, survivors);
  t.is(bench.core(4).commitIndex, 3);
  bench.heartbeat(4, survivors);
  bench.campaign(2, survivors, [3]);
  t.is(bench.core(3).leader, 2);
});

test('a follower behind the compacted log gets one snapshot, and the log waits for it', (t) => {
  const bench = led(3, { tuning: { logTailEntries: 5 } });
  const leader = bench.core(1);
  const commit = (count) => {
    for (let done = 0; done < count; done++) bench.propose(1);
    bench.run(bench.among(1, 2));
    leader.compact(leader.commitIndex);
  };
  commit(20);
  bench.heartbeat(1);
  bench.heartbeat(1);
  t.like(bench.snapshots, [{ to: 3 }]);
  t.is(bench.snapshots.length, 1);
  t.true(leader.leadership.continueSnapshot(bench.snapshots[0], 21));
  commit(15);
  t.is(leader.log.baseIndex, 21);
  commit(15);
  t.is(leader.log.baseIndex, 31);
});

test('a wiped member does not elect a candidate that lacks what it acknowledged', (t) => {
  const bench = led(3);
  bench.propose(1);
  bench.run(bench.among(1, 2));
  bench.wipe(2);
  bench.campaign(3, bench.among(2, 3));
  t.like(bench.core(3), { term: 2, leader: 0 });
});

test('a leader and a wiped member alone neither commit, confirm, recover nor stay in office', (t) => {
  const bench = led(3);
  const { leadership } = bench.core(1);
  bench.wipe(2);
  const round = leadership.requestRound();
  for (let beat = 0; beat < 11; beat++) bench.heartbeat(1, bench.among(1, 2));
  t.deepEqual(bench.terms(2), bench.terms(1));
  t.true(leadership.confirmedRound < round);
  t.true(bench.core(2).recovering);
  t.like(bench.core(1), { leader: 0, commitIndex: 1 });
});

test('an acknowledgement from before a wipe does not count after it', (t) => {
  const bench = led(3);
  bench.propose(1);
  const late = bench.run(({ to }) => to === 2).filter(({ from }) => from === 2);
  bench.wipe(2);
  bench.heartbeat(1, bench.among(1, 2));
  bench.deliver(late);
  t.is(bench.core(1).commitIndex, 1);
});

test('the end of one recovery does not end the next', (t) => {
  const bench = led(3);
  bench.wipe(2);
  const late = bench.heartbeat(1, ({ message }) => !message.append?.completedRecovery);
  t.true(late.length > 0);
  bench.wipe(2);
  bench.deliver(late, ({ to }) => to === 2);
  t.true(bench.core(2).recovering);
  bench.heartbeat(1);
  t.false(bench.core(2).recovering);
});

test('a forgotten vote cannot elect its candidate once the voter has recovered', (t) => {
  const bench = led(5);
  const votesOfTwo = (item) =>
    votesOnly(item) && item.to !== 1 && !(item.message.voteRequest?.preVote === false && item.to !== 2);
  const late = bench.campaign(5, votesOfTwo, [2, 3, 4]);
  t.is(bench.core(2).term, 3);
  bench.wipe(2);
  bench.heartbeat(1, bench.among(1, 2, 3, 4));
  t.like(bench.core(2), { term: 2, recovering: false });
  for (const id of [3, 4]) bench.core(id).stepDown();
  bench.deliver(late, votesOnly);
  t.like(bench.core(5), { term: 3, leader: 0 });
});

test('of two voters, one that missed a promotion does not lead to rebuild the other', (t) => {
  const bench = led(3, { voters: [1, 2], learners: [3] });
  bench.core(1).wantedVoters = [1, 2, 3];
  bench.run(bench.among(1, 3));
  t.is(bench.core(1).commitIndex, 2);
  bench.wipe(1);
  bench.campaign(2, undefined, [3]);
  t.is(bench.core(2).leader, 0);
});

test('a follower whose log has silently lost its end recovers as if wiped', (t) => {
  const bench = led(3);
  const index = bench.propose(1);
  bench.run();
  bench.core(2).log.truncateAfter(index - 1);
  bench.heartbeat(1, bench.among(1, 2));
  t.true(bench.core(2).recovering);
  bench.heartbeat(1);
  t.false(bench.core(2).recovering);
  t.deepEqual(bench.terms(2), bench.terms(1));
});
