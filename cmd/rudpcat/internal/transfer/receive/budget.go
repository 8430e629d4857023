package receive

import (
	"fmt"
	"sync"

	"example.com/rudp/cmd/rudpcat/internal/transfer/disk"
	"example.com/rudp/cmd/rudpcat/internal/transfer/filter"
	"example.com/rudp/cmd/rudpcat/internal/transfer/protocol"
)

// sharedWindows is what all transfers together are granted beyond MinWindow.
const sharedWindows = 4 * protocol.MaxWindow

// A Budget holds the memory and the descriptors that transfers share.
type Budget struct {
	descriptors *descriptors

	mu      sync.Mutex
	windows int64 // left, of sharedWindows
	rules   int64 // left, of filter.MaxCost
}

// NewBudget returns the budget of one process.
func NewBudget() *Budget { return BudgetFor(partialDescriptors()) }

// BudgetFor returns a budget that lets a number of partials be open at once.
func BudgetFor(partials int64) *Budget {
	return &Budget{descriptors: newDescriptors(partials), windows: sharedWindows, rules: filter.MaxCost}
}

func partialDescriptors() int64 { return min(max(disk.OpenFileLimit()/4, 2), 2*maxBatch) }

// MaxReceives returns how many calls of Run the process has descriptors for.
func MaxReceives() int {
	// Beside partials, each has the destination, its cursors, old files and lists open.
	const each, otherUses = 10, 16
	return int(max((disk.OpenFileLimit()-partialDescriptors()-otherUses)/each, 1))
}

// A share is what one transfer holds of a Budget.
type share struct {
	*Budget
	window    int64
	rulesCost int64
}

// newShare takes a quarter of the windows that are left, so that however many transfers
// run, some is left for the next.
func (b *Budget) newShare() *share {
	b.mu.Lock()
	defer b.mu.Unlock()
	extra := min(b.windows/4, protocol.MaxWindow-protocol.MinWindow)
	b.windows -= extra
	return &share{Budget: b, window: protocol.MinWindow + extra}
}

func (s *share) addRule(cost int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cost > s.rules {
		return fmt.Errorf("the rules are over the limit of %d MiB, which all senders share", filter.MaxCost>>20)
	}
	s.rules -= cost
	s.rulesCost += cost
	return nil
}

func (s *share) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.windows += s.window - protocol.MinWindow
	s.rules += s.rulesCost
}
