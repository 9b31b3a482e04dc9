"""What of a script may reach the engine. Whatever is not listed here is left out."""

from __future__ import annotations

# Commands that name an element and set its properties.
EDITS = {"new", "edit", "batchedit"}
CONTINUATIONS = {"more", "m", "~"}
# Commands that name an element, and make it the one that a continuation line edits.
ON_ELEMENT = {"select", "enable", "disable", "open", "close"}
ON_CIRCUIT = {"calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "setloadandgenkv"}
ON_CIRCUIT |= {"allocateloads", "reconductor", "remove"}
# These rewrite the circuit through files or into another model, so leaving them out would give another feeder.
REFUSED = {"makeposseq", "rephase", "obfuscate", "estimate"}

OPTIONS = {"defaultbasefrequency", "basefrequency", "frequency", "earthmodel", "longlinecorrection", "voltagebases"}
OPTIONS |= {"%normal", "loadmult", "genmult", "year", "%growth", "allocationfactors", "cfactors", "numallociterations"}
OPTIONS |= {"controlmode", "algorithm", "allowduplicates", "normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu"}

# Classes that only record.
IDLE_CLASSES = {"monitor"}
LIBRARIES = {"usermodel", "userdata", "shaftmodel", "shaftdata", "dynadll", "dynadata"}
WRITING = {"debugtrace", "eventlog", "memorymapping"}
READING = {"csvfile", "sngfile", "dblfile", "pqcsvfile"}
# Only these classes open or close by their action. That of a shape or a meter saves a file.
SWITCHGEAR = {"swtcontrol", "relay", "recloser", "fuse"}


def may_set(kind: str, name: str, value: str) -> bool:
    if name == "action":
        return kind in SWITCHGEAR or (kind == "loadshape" and value.lower().startswith("n"))
    return name not in LIBRARIES and name not in WRITING
