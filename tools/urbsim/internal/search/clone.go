package search

import (
	"reflect"
	"strings"

	"github.com/urbcast/urbcast/internal/record"
)

// clone returns a deep copy of a member, unexported fields included, so that the
// product needs no code for the search. It shares what is never changed: bytes,
// records and frames.
func (m *member) clone() *member {
	copier{}.detach(reflect.ValueOf(&m).Elem())
	return m
}

// copier maps each pointer to its copy.
type copier map[any]reflect.Value

// detach replaces all that an addressable value refers to with copies.
func (c copier) detach(v reflect.Value) {
	if kind := v.Kind(); kind < reflect.Array || kind == reflect.String {
		return
	}
	v = reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem()
	switch t := v.Type(); t.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			c.detach(v.Field(i))
		}
	case reflect.Slice, reflect.Array:
		if t.Kind() == reflect.Slice && !v.IsNil() && t.Elem().Kind() != reflect.Uint8 {
			v.Set(reflect.AppendSlice(reflect.MakeSlice(t, 0, v.Len()), v))
		}
		for i := 0; t.Elem().Kind() >= reflect.Array && i < v.Len(); i++ {
			c.detach(v.Index(i))
		}
	case reflect.Map:
		if !v.IsNil() {
			copied := reflect.MakeMapWithSize(t, v.Len())
			for key, value := range v.Seq2() {
				copied.SetMapIndex(key, c.copyOf(value).Elem())
			}
			v.Set(copied)
		}
	case reflect.Interface:
		if !v.IsNil() {
			v.Set(c.copyOf(v.Elem()).Elem())
		}
	case reflect.Pointer:
		if !v.IsNil() && t != reflect.TypeFor[*record.Record]() && !strings.HasSuffix(t.Elem().PkgPath(), "/gen") {
			if _, ok := c[v.Interface()]; !ok {
				c[v.Interface()] = c.copyOf(v.Elem())
			}
			v.Set(c[v.Interface()])
		}
	default:
		if !v.IsNil() {
			panic("a member holds a " + t.String() + ", which cannot be copied")
		}
	}
}

// copyOf returns a pointer to a deep copy.
func (c copier) copyOf(v reflect.Value) reflect.Value {
	p := reflect.New(v.Type())
	p.Elem().Set(v)
	c.detach(p.Elem())
	return p
}
