package table

type adaptive struct{ fifo }

func newAdaptive() *adaptive { return &adaptive{} }
