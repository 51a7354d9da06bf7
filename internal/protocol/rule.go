package protocol

// Rule is one of the ways in which a node repairs its state.
type Rule uint8

// The repair rules. docs/protocol.md gives the condition and the action of each.
const (
	RuleStreamTable Rule = iota
	RuleStaleRecord
	RuleCounterOrder
	RuleStrayRange
	RuleTimer
	RuleBadReport
	RuleBranch
	RuleOwnEpoch
	RuleOwnRefill
	RulePhantomDependency
	RuleDependencyCycle
	RuleSkip
	RuleRefetch
	RuleTakeBack
	RuleDivergence
	RuleStoredCounters
	RuleStoredRecords
	RuleStrayRecords
	RuleCounterLimit
	// NumRules is the number of rules.
	NumRules
)

func (r Rule) String() string {
	return [NumRules]string{
		"stream_table", "stale_record", "counter_order", "stray_range", "timer", "bad_report",
		"branch", "own_stream", "own_refill", "phantom_dependency", "dependency_cycle", "skip", "refetch",
		"take_back", "divergence", "stored_counters", "stored_records", "stray_records", "counter_limit",
	}[r]
}

// Repairs counts how often each rule has acted.
type Repairs [NumRules]uint64
