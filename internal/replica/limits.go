package replica

const (
	// Format is the version of the snapshots that this package writes.
	Format = 1
	// MaxSize is the size of the largest snapshot.
	MaxSize = 2 << 30
	// ChunkSize leaves room for a name and a checksum in a whole number of pages.
	ChunkSize = 256<<10 - chunkOverhead

	chunkOverhead  = 256
	chunksPerBatch = 32
	// A member that takes its state is not ready before that is saved, so its commits are longer by takenFactor.
	takenFactor = 4
	// chunksInFlight keeps a transfer from crowding out the protocol on a link.
	chunksInFlight = 8
	// maxOffers bounds the snapshots that a replica keeps in memory for its peers.
	maxOffers = 2

	// One Step reads at most this much, so that ticks and readers get their turn.
	stepMessages = 4096
	stepBytes    = 4 << 20

	// A restart reads again at most maxUnsaved, or readPerSaved times the state if that is more.
	maxUnsaved, readPerSaved = 64 << 20, 4
	// minSlack is the least by which a snapshot may hold the history above its limit.
	minSlack = 64 << 20
	// savedPerTick and hashedPerTick pace the work on a large state that little has changed.
	savedPerTick, hashedPerTick = 64 << 10, 1 << 20
)

// Times, in ticks.
const (
	// quiet is how long without a call makes a service quiet. It is also the period of reports and of the scrub.
	quiet = 4
	// stale is the age at which a report no longer counts.
	stale = 3 * quiet
	// patience is how long a peer may be silent in a transfer, or fail to get past a gap.
	patience = 40
	// undecided is how long replicas that differ wait for the vote of a member that is away.
	undecided = 120
	// maxSavePause is the longest that a change goes unsaved.
	maxSavePause = 2400
)
