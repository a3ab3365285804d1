package budget

// pool works out what each account may still take. It is a plain value, which a [Ledger] guards.
type pool struct {
	plan Plan
	load Load
	held [accounts]Amount
	// unbooked is what is open without a booking and beyond the reserves, such as inherited descriptors.
	unbooked Amount
}

// setPlan takes the number of descriptors that are really open, to find out how many are unbooked.
func (p *pool) setPlan(plan Plan, open int) {
	p.plan = plan
	reserved := plan.Limits.Descriptors - plan.Pool.Descriptors
	explained := reserved - diskReserve/2 // Half of the disk's reserve is taken to be unused.
	for _, held := range p.held {
		explained += held.Descriptors
	}
	p.unbooked.Descriptors = max(open-explained, 0)
}

// free returns what is neither held nor guaranteed to an account. It can be negative.
func (p *pool) free() Amount {
	free := p.plan.Pool.Minus(p.unbooked)
	for account, held := range p.held {
		guaranteed := p.plan.guarantee(Account(account))
		free = free.Minus(held.atLeast(guaranteed))
	}
	return free
}

// spare returns what is free beyond the margin for writes, and beyond the links that are yet to be made.
func (p *pool) spare() Amount {
	missingLinks := p.load.Links.Minus(p.held[Links]).orZero()
	return p.free().Minus(p.load.margin()).Minus(missingLinks)
}

// room returns what an account may still take. Data and replication may take all that is free. The others get what is
// left of their guarantee, and what is spare beyond the headroom of more important accounts.
func (p *pool) room(account Account) Amount {
	if account == Segments || account == Links {
		return p.free().orZero()
	}
	shared := p.spare()
	if account >= Native {
		// Clients leave room for the data to grow.
		missingSegments := Region.Times(firstSegments * p.load.Copies).Minus(p.held[Segments]).orZero()
		shared = shared.Minus(missingSegments).Minus(p.plan.Pool.dividedBy(10))
	}
	if account == Redis {
		// Redis clients also leave room for the connections that serve them.
		shared = shared.Minus(p.plan.Pool.dividedBy(32))
	}
	guaranteed := p.plan.guarantee(account).Minus(p.held[account])
	return shared.orZero().Plus(guaranteed.orZero())
}
