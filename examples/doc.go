// Package examples has no code. Its tests use urbcast from outside the checkout,
// as the README and the docs tell a newcomer to. The example programs are in its directories.
package examples
