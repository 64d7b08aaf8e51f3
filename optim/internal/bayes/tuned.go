package bayes

// These were chosen on regressions fitted to tuning tasks, and on test functions.
const (
	// locality, over the number of variables, is what the logarithm of a candidate's gain loses for each unit of squared
	// distance from the best point. Without it a short search never refines, and leaves a quarter more of the gap.
	// It is reached after localAfter evaluations of HF, since the best of the first few says little.
	locality, localAfter = 60.0, 8
	// staleAfter so many evaluations of HF without a gain, the search also looks far away. Without it, it stays in one well.
	staleAfter = 5
	// choiceDistance is the squared distance between two choices, for locality and for spreading the first points.
	choiceDistance = 0.25
	// boldness widens HF's deviation, which a kernel fitted to few points understates.
	boldness = 1.2
	// openingPull moves the first points towards the start, and openingShare limits their part of the budget.
	openingPull, openingShare = 0.3, 0.27
	// twinShare is the most of the budget that LF gets, and above the price dearestTwin it gets none.
	twinShare, dearestTwin = 0.45, 0.6
	// LF's gains are priced higher with each evaluation of HF. Near the optimum the two agree least, and a long search
	// would otherwise do better without the twin.
	twinPremium, twinPremiumGrowth = 0.8, 0.25
)

// These bound the time of a proposal.
const (
	maxSamples       = 300 // in a process
	maxFittedSamples = 150 // in the fit of its kernel
	maxConstraints   = 6   // with a process each
)
