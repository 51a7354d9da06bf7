// Package released holds code that the released urbgen generated. Users have such
// code checked in, so it must compile and run for ever. Never generate it again.
package released
