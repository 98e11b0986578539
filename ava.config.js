// `scripts/run-lanes` sets TEST_LANE. Without it, all files are in one run.

const ALL = ['build/test/**/*.test.js'];
/** Tests that read no real clock, and so may wait for the CPU as long as it takes. */
const UNTIMED = [
  'build/test/{sim,src}/**/*.test.js',
  'build/test/counts/!(fuse-requests).test.js',
  'build/test/cluster/{locks,membership,raft,rpc,space,storage,tokens}/!(on-disk).test.js',
];
const LANES = {
  timed: { files: [...ALL, ...UNTIMED.map((pattern) => `!${pattern}`)] },
  untimed: { files: UNTIMED, timeout: '10m' },
};

/** These start first, so that none of them runs alone at the end. */
const LONGEST = ['chaos/chaos.', 'sim/simulation.'];
const rankOf = (file) => [...LONGEST, ''].findIndex((start) => file.includes(`/build/test/${start}`));

export default {
  files: ALL,
  workerThreads: false,
  concurrency: 2,
  timeout: '4m',
  sortTestFiles: (a, b) => rankOf(a) - rankOf(b) || a.localeCompare(b),
  ...LANES[process.env.TEST_LANE],
};
