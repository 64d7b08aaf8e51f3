package optim

func auto(r *run) { gradientDescentWithSearch(r) }
