//go:build !race

package sim

// clientMutants take out the client's rules for retries.
var clientMutants = []mutant{
	{
		name: "retry not flagged",
		file: "internal/driver/retry/call.go", old: "c.Request.Flags |= wire.Retry", new: "",
	},
	{
		name: "unknown outcome reported as a failure",
		file: "internal/driver/retry/call.go", old: "verdict.Action = FailUnknown", new: "",
	},
	{
		name: "handover leaves outcomes unknown", breach: "an outcome is unknown without a fault", like: "faultless",
		file: "internal/driver/retry/call.go", old: "		c.Lose()\n", new: "return Verdict{Action: FailUnknown}\n",
	},
}
