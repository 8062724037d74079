"""An emulated cycler, backed by the plant, for rehearsals through the real PyVISA path."""
