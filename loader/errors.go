package loader

import (
	"errors"
	"fmt"
)

var (
	// ErrNotFound is what a function returns, wrapped or not, to say that the
	// source has no such value. See [Config.NotFoundTTL].
	ErrNotFound = errors.New("not found")

	// ErrCycle is returned to a load that asks, directly or through other loads,
	// for its own key. It is recognised by the load's context, so pass that on.
	ErrCycle = errors.New("loader: the load depends on itself")

	// ErrClosed is returned after Close for whatever would need a load.
	ErrClosed = errors.New("loader: closed")
)

// PanicError is what the callers of a load get when the function panics or
// calls [runtime.Goexit].
type PanicError struct {
	// Value is the argument of panic, or nil for Goexit.
	Value any

	// Stack is the function's stack at that point.
	Stack []byte
}

// Error returns the value and the stack.
func (e *PanicError) Error() string {
	if e.Value == nil {
		return fmt.Sprintf("loader: the function called runtime.Goexit\n\n%s", e.Stack)
	}
	return fmt.Sprintf("loader: the function panicked: %v\n\n%s", e.Value, e.Stack)
}

// Unwrap returns Value if that is an error.
func (e *PanicError) Unwrap() error {
	err, _ := e.Value.(error)
	return err
}

func wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("loader: %w", err)
}
