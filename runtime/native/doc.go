// Package native checks the blocks that C allocates. Generated code imports it
// for its effect, in programs that use cgo. It is not for use by hand.
package native
