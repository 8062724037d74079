"""The portable core as C99: a translator, and the hand-written parts that go around its output."""
