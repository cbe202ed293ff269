package grpccache

import "google.golang.org/grpc"

// callOptions keeps apart the options through which gRPC writes to a caller. A hit has to honour them, and a call
// that outlasts its caller must not.
type callOptions struct {
	inputs, outputs []grpc.CallOption
	authority       string
}

func sortOptions(opts []grpc.CallOption) (sorted callOptions) {
	for _, opt := range opts {
		switch o := opt.(type) {
		case grpc.HeaderCallOption, grpc.TrailerCallOption, grpc.PeerCallOption, grpc.OnFinishCallOption:
			sorted.outputs = append(sorted.outputs, opt)
			continue
		case grpc.AuthorityOverrideCallOption:
			sorted.authority = o.Authority
		}
		sorted.inputs = append(sorted.inputs, opt)
	}
	return sorted
}

// finish tells the caller how its call ended, and returns the call's error.
func (c callOptions) finish(o *outcome, v cacheStatus) error {
	for _, opt := range c.outputs {
		switch opt := opt.(type) {
		case grpc.HeaderCallOption:
			*opt.HeaderAddr = nil
			if o.header != nil {
				*opt.HeaderAddr = o.header.Copy()
			}
		case grpc.TrailerCallOption:
			*opt.TrailerAddr = withStatus(o.trailer, v)
		case grpc.PeerCallOption:
			if o.peer != nil && o.peer.Addr != nil {
				*opt.PeerAddr = *o.peer
			}
		}
	}
	for _, opt := range c.outputs { // last, as these may read the others
		if opt, ok := opt.(grpc.OnFinishCallOption); ok {
			opt.OnFinish(o.err)
		}
	}
	return o.err
}
