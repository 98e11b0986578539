/** What `mmchconfig` and `mmlsconfig` know of GPFS's configuration beyond Shoal's own settings. */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';

/** Recorded and listed, so that scripts run, but without effect. */
export const IDLE_TUNABLES: readonly string[] = `
  afmAsyncDelay afmHashVersion afmNumFlushThreads atimeDeferredSeconds automountDir cesSharedRoot cifsBypassTraversalChecking
  cnfsMountdPort cnfsNFSDprocs cnfsReboot cnfsSharedRoot dataDiskCacheProtectionMethod dataStructureDump deadlockBreakupDelay
  deadlockDataCollectionDailyLimit deadlockDataCollectionMinInterval deadlockDetectionThreshold deadlockOverloadThreshold
  debugDataControl defaultMountDir disableInodeUpdateOnFdatasync dmapiEventTimeout dmapiFileHandleSize dmapiMountTimeout
  enableIPv6 enforceFilesetQuotaOnRoot fileHeatLossPercent fileHeatPeriodMinutes forceLogWriteOnFdatasync idleSocketTimeout
  ignorePrefetchLUNCount ignoreReplicaSpaceOnStat ignoreReplicationForQuota ignoreReplicationOnStatfs ioHistorySize
  leaseRecoveryWait logBufferCount logBufferSize lrocData lrocDirectories lrocInodes maxBufferDescs maxFcntlRangesPerFile
  maxGeneralThreads maxMBpS maxMissedPingTimeout maxReceiverThreads maxStatCache maxTcpConnsPerNodeConn
  metadataDiskWaitTimeForRecovery minDiskWaitTimeForRecovery minMissedPingTimeout mmsdrservPort nfsPrefetchStrategy
  nistCompliance nsdbufspace nsdCksumTraditional nsdInlineWriteMax nsdMaxWorkerThreads nsdMinWorkerThreads nsdMultiQueue
  nsdServerWaitTimeForMount nsdServerWaitTimeWindowOnMount nsdSmallThreadRatio nsdThreadsPerDisk nsdThreadsPerQueue
  numaMemoryInterleave pagepoolMaxPhysMemPct pitWorkerThreadsPerNode prefetchAggressiveness prefetchAggressivenessRead
  prefetchAggressivenessWrite prefetchPct prefetchThreads privateSubnetOverride restripeOnDiskFailure scatterBufferSize
  seqDiscardThreshold sharedMemLimit socketMaxListenConnections socketRcvBufferSize socketSndBufferSize subnets
  syncBuffsPerIteration syncSambaMetadataOps systemLogLevel tiebreakerDisks tokenMemLimit tscCmdAllowRemoteConnections
  tscCmdPortRange uidDomain unmountOnDiskFail usePersistentReserve verbsPorts verbsRdma verbsRdmaCm verbsRdmaSend
  verbsRdmasPerConnection verbsRdmasPerNode worker1Threads worker3Threads workerThreads`
  .trim()
  .split(/\s+/);

/** Idle tunables that may only be `no`: otherwise the administrator would count on a protection that is not there. */
export const SAFEGUARDS: Readonly<Record<string, string>> = {
  tiebreakerDisks: 'quorum is a majority of the quorum nodes, so add a third one',
  usePersistentReserve: 'nodes are fenced by the servers of the disks',
};

export interface Fact {
  readonly name: string;
  /** Shown only to those who ask for it. */
  readonly unlisted?: boolean;
  /** Why `mmchconfig` may pass over it. Without this, setting it is an error. */
  readonly note?: string;
  value(config: ClusterConfig): string;
}

/** Rows that no command changes. The release is that of the GPFS whose output the commands follow. */
export const FACTS: readonly Fact[] = [
  { name: 'clusterName', value: ({ name }) => name },
  { name: 'clusterId', value: ({ id }) => id },
  { name: 'minReleaseLevel', value: () => '5.2.1.0' },
  { name: 'minReleaseLevelDaemon', unlisted: true, value: () => '3500' },
  { name: 'release', unlisted: true, note: 'every feature is always on', value: () => 'LATEST' },
  { name: 'ccrEnabled', value: () => 'yes' },
  { name: 'cipherList', note: 'nodes always authenticate and encrypt with TLS 1.3', value: () => 'TLSv1.3' },
  { name: 'adminMode', note: 'commands work from every node, without a remote shell', value: () => 'allToAll' },
];
