// Package attacks measures the robustness of an image classifier of which only the scores, or only the top class, can be seen.
//
// [Run] attacks one image. With [Settings.Eps] it looks for any misclassified image within that
// distance; without, for the nearest one. Every query is counted, and a success is always a query
// at an 8-bit image, so it still holds when that image is saved. [Summarize] turns the results on
// many images into a success rate and query counts.
package attacks
