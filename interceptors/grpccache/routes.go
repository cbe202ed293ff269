package grpccache

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/decorate"
)

// side is where an interceptor runs. Its text starts the names of its families, so that a client never reads
// what a server has stored, nor waits for a load that is waiting for it.
type side string

const (
	serverSide side = "grpc-server"
	clientSide side = "grpc-client"
)

// routes is what an interceptor does for each full method name.
type routes struct {
	cache  *decorate.Cache
	reads  map[string]*method
	writes map[string]write
}

// newRoutes checks the methods and the rules' own settings before it defines a family, since a Cache keeps a name
// for good. Only defining one shows a bad key or family option, and by then others may have been defined.
func newRoutes(cache *decorate.Cache, on side, opts []Option) (*routes, error) {
	if cache == nil {
		return nil, errors.New("grpccache: the cache is nil; make one with decorate.New, and check its error")
	}
	var c config
	for _, opt := range opts {
		if opt == nil {
			return nil, errors.New("grpccache: an option is nil")
		}
		opt.configure(&c)
	}
	if len(c.rules) == 0 && len(c.writes) == 0 {
		return nil, errors.New("grpccache: no method is named; pass Method, KeyedMethod, NoSideEffects or Write")
	}
	credentials, err := credentialKeys(c.credentials)
	if err != nil {
		return nil, fmt.Errorf("grpccache: in CredentialMetadata: %w", err)
	}
	r := &routes{cache: cache, reads: map[string]*method{}, writes: map[string]write{}}
	for _, w := range c.writes {
		if err := r.addWrite(w); err != nil {
			return nil, methodError(w.fullMethod, err)
		}
	}
	if err := r.addRules(c.rules, on); err != nil {
		return nil, err
	}
	for name, m := range r.reads {
		m.credentials = credentials
		if err := m.define(cache, on, name); err != nil {
			return nil, methodError(name, err)
		}
	}
	return r, nil
}

func (r *routes) addWrite(w write) error {
	desc, err := r.claim(w.fullMethod)
	if err != nil {
		return err
	}
	r.writes[w.fullMethod] = w
	return w.check(desc)
}

func (r *routes) addRules(rules []Rule, on side) error {
	var general []Rule
	for _, rule := range rules {
		if rule.everyReadOnly {
			general = append(general, rule)
		} else if err := r.addRule(rule, on); err != nil {
			return methodError(rule.fullMethod, err)
		}
	}
	if len(general) == 0 {
		return nil
	}
	if len(general) > 1 {
		return errors.New("grpccache: NoSideEffects is given twice; name the methods that differ, with Method")
	}
	if err := general[0].validate(on); err != nil {
		return fmt.Errorf("grpccache: NoSideEffects: %w", err)
	}
	marked := readOnlyMethods()
	if len(marked) == 0 {
		return errors.New("grpccache: NoSideEffects: no unary method in this program has idempotency_level = NO_SIDE_EFFECTS")
	}
	for name, desc := range marked {
		if !r.has(name) {
			r.reads[name] = newMethod(general[0], desc)
		}
	}
	return nil
}

func (r *routes) addRule(rule Rule, on side) error {
	desc, err := r.claim(rule.fullMethod)
	if err != nil {
		return err
	}
	if err := rule.validate(on); err != nil {
		return err
	}
	r.reads[rule.fullMethod] = newMethod(rule, desc)
	if rule.key != nil {
		return rule.key.check(desc)
	}
	return nil
}

// claim finds a method that has no route yet.
func (r *routes) claim(fullMethod string) (protoreflect.MethodDescriptor, error) {
	if r.has(fullMethod) {
		return nil, errors.New("it is named twice")
	}
	return findMethod(fullMethod)
}

func (r *routes) has(fullMethod string) bool {
	_, written := r.writes[fullMethod]
	return written || r.reads[fullMethod] != nil
}

func methodError(fullMethod string, err error) error {
	return fmt.Errorf("grpccache: method %q: %w", fullMethod, err)
}
