// Package datasets reads the data that problems are built from: MNIST, California housing and
// IMDb, and users' own tables, labelled texts and images.
//
// Readers take files as people save them. Whatever they skip or assume is listed in the result's
// Notes, which a program should show; a file that can be read in two ways is an error.
//
// Public data sets are downloaded once, checked against their SHA-256 and kept in the folder named
// by BFML_CACHE, or else in the user's cache folder. BFML_OFFLINE=1 forbids downloads.
package datasets
