// Package forget applies a retention policy to each series of snapshots.
package forget

import (
	"fmt"
	"slices"
	"time"

	"peel/internal/pick"
	"peel/internal/retention"
	"peel/manifest"
)

// lastComplete is why a snapshot stays that no rule wants: all the newer ones that stay skipped
// something, or are empty. A source that is failing or not mounted must not push out the last good copy of it.
const lastComplete retention.Reason = "last complete"

// A Fate is what becomes of one snapshot.
type Fate struct {
	*manifest.Snapshot
	retention.Decision
}

// Plan decides on some snapshots, given oldest first, and returns their fates by series. If the policy
// is refused for one series, it is refused for all.
func Plan(snapshots []*manifest.Snapshot, policy retention.Policy, now time.Time, zone *time.Location) ([][]Fate, error) {
	if err := policy.Validate(); err != nil {
		return nil, err
	}
	var plan [][]Fate
	for _, series := range pick.BySeries(snapshots) {
		fates, err := decide(series, policy, now, zone)
		if err != nil {
			return nil, fmt.Errorf("%s on %s: %w", series[0].Name, series[0].Host, err)
		}
		plan = append(plan, fates)
	}
	return plan, nil
}

func decide(series []*manifest.Snapshot, policy retention.Policy, now time.Time, zone *time.Location) ([]Fate, error) {
	items := make([]retention.Item, len(series))
	for i, s := range series {
		items[i] = retention.Item{Time: s.Time.Time(), Tags: s.Tags}
	}
	decisions, err := policy.Apply(items, now, zone)
	if err != nil {
		return nil, err
	}
	fates := make([]Fate, len(series))
	keptIncomplete, keptComplete := false, false
	for i, d := range slices.Backward(decisions) {
		complete := series[i].SkippedCount == 0 && series[i].Root.Below != manifest.Totals{}
		if !d.Keep && complete && keptIncomplete && !keptComplete {
			d = retention.Decision{Keep: true, Reasons: []retention.Reason{lastComplete}}
		}
		fates[i] = Fate{series[i], d}
		keptIncomplete, keptComplete = keptIncomplete || d.Keep && !complete, keptComplete || d.Keep && complete
	}
	return fates, nil
}
