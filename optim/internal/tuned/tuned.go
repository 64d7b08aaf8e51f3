// Package tuned is the table of the engine's tuned numbers. Each says what it means, and what goes wrong when it is far off.
// Numbers that a method's own definition fixes, such as those of damped BFGS, stay with the method.
package tuned

import "math"

// Sizes of problems.
const (
	// Up to FewVariables a quadratic repays its points. Above, fitting it takes longer than most objectives do.
	FewVariables = 16
	// Up to SomeVariables a covariance and restarts repay their cost.
	SomeVariables = 100
	// MostDenseVariables bounds the methods on values that keep a matrix of variables by variables.
	MostDenseVariables = 500
	// KeptNumbers bounds each store of the history to 8 MiB, so that a large run does not keep its points.
	KeptNumbers = 1 << 20
	// StepWork is the multiplications after which a step settles for what it has: about a second.
	StepWork = 2e9
	// A variable beyond Runaway, or beyond RunawaySizes times its first size, shows that the value has no bottom.
	Runaway, RunawaySizes = 1e100, 1e30
)

// When to stop.
const (
	// UsualWithin standard errors, or UsualFTol of the gain, is good enough for most users. A run says when it gets there.
	UsualWithin, UsualFTol = 0.2, 1e-3
	// DefaultWithin and DefaultFTol end a run with an LF and many outputs by default. Further digits cost several times as much.
	DefaultWithin, DefaultFTol = 0.01, 1e-6
	// NotableSaving is the share of the cost under which the message says what a rule for stopping would have saved.
	NotableSaving = 0.8
	// NegligibleSquares is the share of a residual's variance that is never worth new slopes: 3e-5 standard errors.
	NegligibleSquares = 1e-9
	// NegligibleShare is the same for other values, as a share of the value or of its fall.
	NegligibleShare = 1e-8
	// LeastGain is the share of the fall that a check or a restart must gain. With less, a slow descent would pass for a new well.
	LeastGain = 1e-6
	// SlowShare of a method's whole gain, in one window of turns, makes it give way to a check.
	SlowShare = 1e-4
	// SlowestDecay bounds the ratio by which gains are taken to fall, when the gain left is estimated from them.
	SlowestDecay = 0.9
	// MostHiddenFactor is how many times more may be left than learnt curvature promises, while steps still gain.
	MostHiddenFactor = 10
	// WideRadius is the distance, in units, within which the gain left is judged. A shorter one misses long, flat valleys.
	WideRadius = 0.3
	// A fit is not at a minimum while its slopes alone promise MaskedShare of the value within a short step.
	MaskedShare = 1e-2
	// LevelSlope is the share of the first gradient under which HF's own gradient counts as 0.
	LevelSlope = 1e-5
	// CoarseNoise is the share of the fall above which noise leaves a minimum open.
	CoarseNoise = 1e-4
)

// Noise and differences. Steps are in units.
const (
	// FirstSpacing shows both rounding and curvature in a well scaled function. It is not round, so that outputs do not look rounded.
	FirstSpacing = math.Pi * 1e-6
	// UngaugedStep serves before the noise is known. It is short enough to pass between an adaptive solver's jumps.
	UngaugedStep = 1e-5
	// WidestStep bounds a difference. WidestBlindStep does so in a fit that has not yet felt any variable.
	WidestStep, WidestBlindStep = 0.1, 1e25
	// StepWidening lengthens the step of a variable without effect. Each try costs an evaluation.
	StepWidening = 3000
	// Under QuietStep, forward differences can confirm a minimum. Above LoudStep the noise is to blame where none is found.
	QuietStep, LoudStep = 1e-5, 1e-2
	// Central differences take FirstWidening times the step of forward ones, and never more than MostWidening times.
	FirstWidening, MostWidening = 100, 1000
	// ExactWithin is how many times float64's rounding still counts as exact.
	ExactWithin = 100
	// A first difference must be SlopeOverNoise times the noise to count, and a second one DistinctBend times.
	SlopeOverNoise, DistinctBend = 15, 30
	// StraightSteps is how many spacings a straight slope is assumed to go on for. Without it the first step has no length.
	StraightSteps = 1000
	// RepeatableError is the relative difference at one point that the order of a sum may cause.
	RepeatableError = 1e-7
	// LoudNoise is the share of the value from which a quadratic does better than differences.
	LoudNoise = 1e-5
	// NoiseRepeats evaluations measure random noise.
	NoiseRepeats = 4
	// RepeatShare of the budget, between LeastRepeats and MostRepeats evaluations, measures a noisy result again.
	RepeatShare, LeastRepeats, MostRepeats = 0.02, 4, 30
	// Significance is the standard errors by which a noisy point must beat the start: a worse one passes once in twenty.
	Significance = 1.65
	// A value of at least LeastPenalty and PenaltyRatio times the best is a refusal. A model through it would see nothing else.
	LeastPenalty, PenaltyRatio = 1e20, 1e10
)

// Units and scales.
const (
	// LeastShareOfStart is how far below its first guess a unit may follow a variable.
	LeastShareOfStart = 0.01
	// A unit's effect on the outputs is kept from LeastEffect times the strongest one's to MostEffect times a typical one's.
	LeastEffect, MostEffect = 0.01, 100
	// HopelessEffect is the share of the misfit under which the start says nothing of the variables' sizes.
	HopelessEffect = 1e-9
	// A function that bends within NarrowFeature units shows that its variables are far from 0 for their scale.
	NarrowFeature = 1e-3
	// LogScaleSize stands in for the size of a logarithm, which has none of its own: a factor of 20.
	LogScaleSize = 3
	// AxisRounds bounds the probes along the axes. Rescaling by them is a risk unless the units differ by LeastUnitSpread.
	AxisRounds, LeastUnitSpread = 10, 10
	// UnitsPeriod is the gradients between looks at the units, since measuring them costs two gradients or more.
	UnitsPeriod = 10
	// A constraint's tolerance lies between FinestTolerance of the numbers that it is computed from and CoarsestTolerance of its own size.
	FinestTolerance, CoarsestTolerance = 1e-14, 1e-4
)

// Trust regions.
const (
	// A step that keeps less than PoorShare of its promise is poor, and one that keeps more than GoodShare is good.
	PoorShare, GoodShare = 0.1, 0.7
	// FirstRadius is how far each variable may first move, in units. LongestStep bounds the radius. Caution divides the first one.
	FirstRadius, LongestStep, Caution = 0.5, 1e3, 5
	// LongerStep multiplies a good step that is tried again on the same slopes.
	LongerStep = 2.5
	// MostCorrections bounds the second-order corrections of a step. Without them a curved valley or constraint takes many slopes.
	MostCorrections = 6
	// PenaltyMargin is the penalty over the multipliers. At 1, a step towards a constraint promises nothing.
	PenaltyMargin = 1.5
	// ProjectionMargin is the share of the way by which a projection aims inside. One is made at least every ProjectionPeriod evaluations.
	ProjectionMargin, ProjectionPeriod = 0.05, 40
	// After MostStuckSteps that cannot plan to be feasible, the violation alone is minimized, up to MostRestorations times.
	MostStuckSteps, MostRestorations = 12, 3
	// CurvatureShrink bounds how fast learnt curvature falls. A fit's is at first, and may fall to, SquaresCurvature of what was seen.
	CurvatureShrink, SquaresCurvature = 0.5, 0.01
	// A step on Broyden's slopes should gain LearntGain/D of the value. After MissesPerVariable·D that do not, the slopes are measured.
	LearntGain, MissesPerVariable = 0.3, 0.125
	// LeastGive lets a slope of 0 learn, as a share of its row's mean square.
	LeastGive = 0.1
)

// The corrected LF.
const (
	// DearestTwin is the share of HF's price from which the LF is left alone. Its steps then cost more than they save.
	DearestTwin = 0.5
	// An LF that differs from HF by OtherUnits times its own change, or is that many times as large, may be another quantity.
	OtherUnits = 10
	// FitAllowance and DesignAllowance are what one proposal may first cost. For one number a good step doubles that.
	FitAllowance, DesignAllowance = 1, 2
	// InnerTolerance ends a descent on the LF at this share of its gain, where its slopes cost as much as one evaluation of HF.
	InnerTolerance = 0.03
	// KeptForHF is the cost that the LF leaves for checking its proposals.
	KeptForHF = 2
	// The LF's slopes are reused while their drift is under DriftOverMiss of its error and under MostDrift, unless they cost under CheapSlopes.
	DriftOverMiss, MostDrift, CheapSlopes = 0.5, 0.2, 0.5
	// MostGainChange bounds the factor by which one answer changes a gain. RepeatedLessons earlier answers are learnt again with it.
	MostGainChange, RepeatedLessons = 2.0, 4
	// HF is probed after MostMisses + MissesPerRoot·√D poor steps. SlopesWorth is the share of a design's gain expected of new slopes.
	MostMisses, MissesPerRoot, SlopesWorth = 2, 0.5, 0.1
	// LeastProbes estimate the hidden gain within a factor of two. ProbeMargin/√probes is added for that, and the sum must be under HiddenShare of the aim.
	LeastProbes, ProbeMargin, HiddenShare = 4, 1, 0.75
	// HiddenShareOfGain is how much a step's gain adds to what earlier probes say is hidden, since the LF's curvature errs too.
	HiddenShareOfGain = 0.02
	// MostSlopeError is the error of standard errors up to which those may come from the corrected LF.
	MostSlopeError = 0.25
	// MostStiffening bounds the curvature that stands in for a constraint in the probes. More would magnify the differences' errors.
	MostStiffening = 1e4
	// An LF in doubt is compared with HF on up to MostComparisons moves of ComparisonMove units, which give at least LeastCompared numbers.
	MostComparisons, ComparisonMove, LeastCompared = 4, 0.02, 8
	// It is set aside at a cosine under LeastCosine, or if it has gained nothing and leaves MostUnexplained of HF's slopes.
	LeastCosine, MostUnexplained = 0.75, 0.5
	// LeastWellCost and WellShare of the cost so far, up to MostWellShare, go to other wells of the LF: up to MostWellStarts descents of about WellIterations.
	LeastWellCost, WellShare, MostWellShare, MostWellStarts, WellIterations = 2.5, 0.04, 0.25, 4, 6
	// HF descends in such a well if its value there is within PromisingShare of the fall.
	PromisingShare = 0.01
)

// The LF in a descent along lines.
const (
	// Own steps gain less each time, so a guided step breaks even at BreakEven of their last rate.
	BreakEven = 0.3
	// After a loss, the LF waits until the run has spent FirstWait times its cost; twice that after the next.
	FirstWait = 10
	// A random direction may by chance gain as much as ChanceGain own evaluations. RateSamples slopes estimate those.
	ChanceGain, RateSamples = 10, 6
	// LeastLeg is about what HF pays to judge a leg of the path. It chooses among KeptLegs of them.
	LeastLeg, KeptLegs = 4, 8
)

// L-BFGS, sweeps and line searches.
const (
	// A descent gives way after MostStalls, or at DescentSlowShare in DescentWindow iterations: checks are dear, and it forgets its curvature.
	MostStalls, DescentWindow, DescentSlowShare = 3, 15, 1e-9
	// MostPairs is the memory of L-BFGS.
	MostPairs = 40
	// Two pairs fit one quadratic within MostAsymmetry. Under LeastNovelty of a pair, after conjugation, would be mostly error.
	MostAsymmetry, LeastNovelty = 0.01, 1e-3
	// L-BFGS learns under FewStiff directions one by one, and then outruns sweeps. Above MostStiffShare of all, sweeps gain little.
	FewStiff, MostStiffShare = 20, 0.25
	// A sweep's block has LeastBlock to MostBlock directions. More than UndampedBlocks in the stiff subspace need no damping.
	LeastBlock, MostBlock, UndampedBlocks = 8, 24, 3
	// OpeningSweeps are made where the stiff directions are few. NewestBlockWeight is that block's in the running mean of the best step.
	OpeningSweeps, NewestBlockWeight = 2, 0.3
	// Sweeps are accelerated over MostSpan earlier steps, by up to MostSpanSteps each time.
	MostSpan, MostSpanSteps = 40, 8
	// A line search takes MostLineSamples, grows by MostLineGrowth at once, and keeps BracketMargin off a much worse sample.
	MostLineSamples, MostLineGrowth, BracketMargin = 16, 30, 0.02
	// RoughWorth is the share of its gain that one more sample must promise, in a search that nothing else builds on.
	RoughWorth = 0.05
)

// The quadratic.
const (
	// It fits up to PointsPerVariable·D values, is advised by AdvisingTrials earlier ones, and judges its pace over QuadraticWindow·(D+1) turns.
	PointsPerVariable, AdvisingTrials, QuadraticWindow = 6, 100, 12
	// Its region grows by RegionGrowth after a step that kept QuadraticGoodShare, and shrinks by RegionLoss after a poor one.
	QuadraticGoodShare, RegionGrowth, RegionLoss = 0.6, 1.7, 0.6
	// Before the region shrinks, the slopes must be known within MostDoubt, or they would take the blame for it.
	MostDoubt = 0.7
	// A region whose values differ by under LeastSignal times the noise does not shrink.
	LeastSignal = 10
	// Under random noise the region reaches at most WidestRegion/√D of each range. A wider one sees steep bounds, and a narrower one only noise.
	WidestRegion = 0.55
	// ShareToBound is how much of the way to a bound a step may go near random noise. With 0.8, a steep bound can undo a whole run.
	ShareToBound = 0.5
)

// Checks and restarts.
const (
	// The compass shrinks its step by CompassShrink, CompassLevels times: to 4e-6 of the reach.
	CompassShrink, CompassLevels = 4, 9
	// CMA-ES checks a point from NearbyReach of the reach.
	NearbyReach = 0.1
	// A search gives up after so many restarts in a row without gain.
	RestartsIfSmooth, RestartsIfRough, RestartsAmongWells = 2, 6, 16
	// A scatter has ScatterPerVariable·D points, and at least LeastScatter. RidgeTests bounds the looks for a ridge between them.
	ScatterPerVariable, LeastScatter, RidgeTests = 4, 24, 6
	// A restart ends once values nearby differ by under HopelessRise of its distance to the best.
	HopelessRise = 1e-4
	// A fit of up to MostRefitVariables that leaves one undetermined starts again with caution, for up to RefitIterations.
	MostRefitVariables, RefitIterations = 20, 100
)

// The Gaussian process. Its own numbers are in package bayes.
const (
	// It leads a budget of up to SmallBudget, for up to MostProcessVariables that look like a training's.
	SmallBudget, MostProcessVariables = 100, 24
	// Other variables may be smooth, and have lower limits: with a twin, without one, and once a twin's slopes have failed.
	ProcessVariablesBeforeTwin, ProcessVariablesAlone, ProcessVariablesAfterTwin = 4, 8, 12
	// A range above VastRange times the start is no guide. A variable without bounds is searched within UnboundedReach units.
	VastRange, UnboundedReach = 1000, 3
	// It has stalled once SmoothPatience+D evaluations, or RoughPatience+2D for a training, add under StalledShare to its gain.
	SmoothPatience, RoughPatience, StalledShare = 3, 10, 0.01
	// It hands over only while DescentPerVariable·(D+1) evaluations are left, since fewer would be spent on measuring.
	DescentPerVariable = 5
	// From LeastBudgetToRepeat on, one evaluation is spent on finding out whether HF is random.
	LeastBudgetToRepeat = 50
	// These bound its time, and the size of a result.
	MostProcessTrials, MostProcessBatch, MostSurveyedTrials = 300, 256, 2000
)

// Paired probes of a seeded objective. Widths are along each variable, in units.
const (
	// The width begins at FirstWidth, may double in each of OpeningRounds, and never passes WidestWidth, so no probe is absurd.
	FirstWidth, OpeningRounds, WidestWidth = 1e-2, 12, 1.0
	// The width is PairedBalance times the slope over the curvature, and a step PairedStep times the width.
	PairedBalance, PairedStep = 1.0, 0.5
	// One round in CenterPeriod also pays for the center, which gives the curvature. Both are averaged at the rate PairedForgetting.
	CenterPeriod, PairedForgetting = 4, 0.02
	// While the LF is probed, HF is compared PairedChecks times, on PairedCheckSeeds seeds.
	PairedChecks, PairedCheckSeeds = 8, 4
)
