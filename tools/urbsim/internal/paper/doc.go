// Package paper holds reference models of the five algorithms in Lundström,
// Raynal and Schiller, "Self-stabilizing Uniform Reliable Broadcast" (arXiv
// 2001.03244), so that urbcast's protocol can be compared with them.
//
// The models follow the pseudo-code line for line, flaws included. Two slips of
// the pen are read as they were meant: the boxed next[k] in Algorithm 5's
// delivery line is next[j], and Algorithm 2's MSG(j, seq) is MSG(m).
//
// # The network
//
// Time passes in rounds. In a round every live node runs its do-forever loop
// once, and then every packet in flight arrives, in an order that the seed
// picks: one round is one message delay. A reply travels in the next round, so
// the paper's cycle, an iteration with its round trips, is two rounds. A packet
// that a node sends to itself arrives at once and is not counted.
//
// The detectors are oracles, as the paper assumes: they cost no packets and are
// never corrupted. HB advances once a cycle for each node that can be heard.
//
// # Sizes
//
// A packet is one byte of kind, then one byte for each node identity and eight
// for each sequence number in it, then its payload. Framing is left out. MSG is
// thus 10 bytes and the payload, MSGack 10 (it names a message and does not
// repeat it) and GOSSIP 25.
package paper
