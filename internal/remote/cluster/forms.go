package cluster

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"

	"github.com/bfml/bfml/internal/remote/program"
)

// A worker keeps the forms of this many runs.
const formsKept = 8

// formCache saves a worker from fetching a run's template for every job.
type formCache struct {
	mu    sync.Mutex
	byRun map[string]program.Form
}

// form returns the run's form, or a *program.Failure if that is unusable.
func (a assignment) form(ctx context.Context) (program.Form, error) {
	if a.ticket.FormBytes == 0 {
		return program.Form{}, nil
	}
	cache := &a.forms
	cache.mu.Lock()
	defer cache.mu.Unlock()
	form, known := cache.byRun[a.ticket.Run]
	if known {
		return form, nil
	}
	data, err := a.fetch(ctx, actionForm, a.ticket.FormBytes, 1)
	if err != nil {
		return form, err
	}
	if err = json.Unmarshal(data, &form); err == nil {
		err = form.Check(a.ticket.Dim)
	}
	if err != nil {
		return form, &program.Failure{Reason: fmt.Sprintf("cannot use the run's template or outputs: %v", err)}
	}
	if len(cache.byRun) == formsKept || cache.byRun == nil {
		cache.byRun = map[string]program.Form{}
	}
	cache.byRun[a.ticket.Run] = form
	return form, nil
}
