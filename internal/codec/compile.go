package codec

import (
	"fmt"
	"reflect"
	"time"
)

// A compiler makes plans, one for each type. It is not safe for concurrent use.
type compiler struct {
	plans   map[reflect.Type]*plan
	refused map[reflect.Type]*refusal
	fresh   []*plan // begun during the current call of compile
}

// A refusal says which part of a type cannot be kept, and why.
type refusal struct {
	path, reason string
}

// under returns r as seen from the type one step further out.
func (r *refusal) under(step string) *refusal {
	if r == nil {
		return nil
	}
	return &refusal{step + r.path, r.reason}
}

func (c *compiler) compile(t reflect.Type) (*plan, error) {
	p, r := c.plan(t)
	for _, fresh := range c.fresh {
		fresh.settle()
	}
	c.fresh = nil
	if r != nil {
		return nil, fmt.Errorf("cannot keep %v exactly: %v%s %s; skip the field with the tag `larder:\"-\"`, "+
			"implement encoding.BinaryMarshaler and encoding.BinaryUnmarshaler, or use cache.NewWithCodec",
			t, t, r.path, r.reason)
	}
	return p, nil
}

func (c *compiler) plan(t reflect.Type) (*plan, *refusal) {
	if p, ok := c.plans[t]; ok {
		return p, nil
	}
	if r, ok := c.refused[t]; ok {
		return nil, r
	}
	p := &plan{typ: t, size: t.Size()}
	c.plans[t] = p
	mark := len(c.fresh)
	c.fresh = append(c.fresh, p)

	r := c.structure(p)
	if r == nil {
		return p, nil
	}
	methods, promoted := marshalerOf(t)
	if methods != nil {
		*p = plan{typ: t, size: t.Size(), op: opMarshaler, methods: methods}
		return p, nil
	}
	if promoted {
		r = &refusal{r.path, fmt.Sprintf("%s, and the marshaling methods of %v come from an embedded field", r.reason, t)}
	}
	// Plans begun since may refer to this one.
	for _, begun := range c.fresh[mark:] {
		delete(c.plans, begun.typ)
	}
	c.fresh = c.fresh[:mark]
	c.refused[t] = r
	return nil, r
}

// structure fills in p so as to keep its type part by part.
func (c *compiler) structure(p *plan) *refusal {
	switch t := p.typ; t.Kind() {
	case reflect.Bool:
		p.op = opBool
	case reflect.Int8, reflect.Uint8:
		p.op = opByte
	case reflect.Int, reflect.Int16, reflect.Int32, reflect.Int64:
		p.op = opInt
	case reflect.Uint, reflect.Uint16, reflect.Uint32, reflect.Uint64, reflect.Uintptr:
		p.op = opUint
	case reflect.Float32, reflect.Complex64:
		p.op = opFloat32
	case reflect.Float64, reflect.Complex128:
		p.op = opFloat64
	case reflect.String:
		p.op = opString
	case reflect.Interface:
		p.op = opInterface
	case reflect.Pointer:
		if t.Elem() == reflect.TypeFor[time.Location]() {
			p.op = opLocation
			return nil
		}
		p.op = opPointer
		return c.element(p, "")
	case reflect.Slice:
		p.op = opSlice
		return c.element(p, "[]")
	case reflect.Array:
		p.op, p.length = opArray, t.Len()
		return c.element(p, "[]")
	case reflect.Map:
		p.op, p.copyMap = opMap, mapCopier(t)
		return c.entries(p)
	case reflect.Struct:
		if t.ConvertibleTo(reflect.TypeFor[time.Time]()) {
			p.op = opTime
			return nil
		}
		p.op = opStruct
		return c.fields(p)
	default:
		return &refusal{reason: "is of kind " + t.Kind().String()}
	}
	return nil
}

func (c *compiler) element(p *plan, step string) (r *refusal) {
	p.elem, r = c.plan(p.typ.Elem())
	return r.under(step)
}

func (c *compiler) entries(p *plan) (r *refusal) {
	if r = pointerIn(p.typ.Key()); r == nil {
		p.key, r = c.plan(p.typ.Key())
	}
	if r != nil {
		return r.under("[key]")
	}
	return c.element(p, "[]")
}

func (c *compiler) fields(p *plan) *refusal {
	for f := range p.typ.Fields() {
		var fp *plan
		var r *refusal
		switch {
		case f.Name == "_" || f.Tag.Get("larder") == "-":
			fp = &plan{typ: f.Type, size: f.Type.Size(), op: opSkip}
		case f.IsExported() || embedsStruct(f):
			fp, r = c.plan(f.Type)
		case f.Type.Size() == 0: // a marker, with nothing to lose
			fp = &plan{typ: f.Type, op: opSkip}
		default:
			r = &refusal{reason: "is unexported"}
		}
		if r != nil {
			return r.under("." + f.Name)
		}
		p.fields = append(p.fields, field{part{f.Offset, fp}, f.Name, f.Anonymous})
	}
	return nil
}

func embedsStruct(f reflect.StructField) bool {
	t := f.Type
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return f.Anonymous && t.Kind() == reflect.Struct
}
