package datasets

import _ "embed"

//go:embed reviews/reviews.tsv
var standInReviews []byte

// StandInReviews returns 220 short film reviews, half "negative" and half "positive", to stand
// in for IMDb where that cannot be had. A language model wrote and labelled them.
func StandInReviews() (*Texts, error) { return ParseTexts(standInReviews, TextOptions{}) }
