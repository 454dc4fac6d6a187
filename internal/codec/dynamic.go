package codec

import (
	"errors"
	"fmt"
	"reflect"
	"sync"
	"unsafe"
)

// A typeTable holds what a Codec knows of the types inside interfaces.
type typeTable struct {
	// These two do not change after For.
	shapes     map[reflect.Type]uint64
	registered map[uint64]reflect.Type

	byType sync.Map // reflect.Type to *dynamic

	mu           sync.RWMutex
	compiler     compiler
	byDescriptor map[string]*plan
	built        map[string]reflect.Type // made from input, by descriptor
}

// A dynamic is a type that was met inside an interface.
type dynamic struct {
	plan       *plan
	err        error  // why there is no plan
	descriptor string // empty if the type needs registering
}

func newTypeTable() *typeTable {
	return &typeTable{
		shapes:       map[reflect.Type]uint64{},
		registered:   map[uint64]reflect.Type{},
		compiler:     compiler{plans: map[reflect.Type]*plan{}, refused: map[reflect.Type]*refusal{}},
		byDescriptor: map[string]*plan{},
		built:        map[string]reflect.Type{},
	}
}

// register adds t and, if it is unnamed, the types it is composed of.
func (tt *typeTable) register(t reflect.Type) error {
	if t == nil {
		return errors.New("the type is nil")
	}
	p, err := tt.compiler.compile(t)
	if err != nil {
		return err
	}
	shape := shapeOf(p)
	if other, ok := tt.registered[shape]; ok && other != t {
		return fmt.Errorf("%v and another registered type, %v, cannot be told apart; rename one", t, other)
	}
	tt.shapes[t], tt.registered[shape] = shape, t
	for _, inner := range []*plan{p.key, p.elem} {
		if inner != nil && t.Name() == "" {
			if err := tt.register(inner.typ); err != nil {
				return err
			}
		}
	}
	return nil
}

// lookup returns the entry for t, compiling it when first asked.
func (tt *typeTable) lookup(t reflect.Type) *dynamic {
	if d, ok := tt.byType.Load(t); ok {
		return d.(*dynamic)
	}
	tt.mu.Lock()
	defer tt.mu.Unlock()
	return tt.add(t)
}

// add needs mu held.
func (tt *typeTable) add(t reflect.Type) *dynamic {
	d := &dynamic{}
	if d.plan, d.err = tt.compiler.compile(t); d.err == nil {
		if d.descriptor = tt.describe(t); d.descriptor != "" {
			tt.byDescriptor[d.descriptor] = d.plan
		}
	}
	tt.byType.Store(t, d)
	return d
}

// resolve returns the plan of the type that a descriptor stands for.
func (tt *typeTable) resolve(descriptor []byte) (*plan, error) {
	tt.mu.RLock()
	p := tt.byDescriptor[string(descriptor)]
	tt.mu.RUnlock()
	if p != nil {
		return p, nil
	}

	tt.mu.Lock()
	defer tt.mu.Unlock()
	r, parts := reader{rest: descriptor}, 0
	t := tt.parse(&r, &parts)
	if r.err != nil {
		return nil, r.err
	}
	d := tt.add(t)
	if d.descriptor != string(descriptor) {
		return nil, errMalformed
	}
	return d.plan, nil
}

// ifaceWords is the memory of any interface value.
type ifaceWords struct {
	tab, data unsafe.Pointer
}

// loadInterface returns the content of the interface at ptr, whose plan is p.
func loadInterface(p *plan, ptr unsafe.Pointer) any {
	if p.typ.NumMethod() == 0 {
		return *(*any)(ptr)
	}
	// All interfaces with methods are laid out alike, and converting one to
	// any reads only its dynamic type.
	return *(*interface{ placeholder() })(ptr)
}

// addressable returns a pointer to a shallow copy of x, whose plan is p.
func addressable(p *plan, x any) unsafe.Pointer {
	v := reflect.New(p.typ)
	v.Elem().Set(reflect.ValueOf(x))
	return v.UnsafePointer()
}
