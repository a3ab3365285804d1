package verbs

// WithdrawSHM makes a listener that has not started look like one on another host.
func WithdrawSHM(l *Listener) {
	_ = l.unix.Close()
	l.unix = nil
}
