// Package examples has no code. Its tests use urbcast from outside the checkout,
// as the README and the docs tell a newcomer to. The example program is in chat.
package examples
