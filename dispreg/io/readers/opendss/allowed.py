"""What of a script may reach the engine. Whatever is not listed here is left out."""

from __future__ import annotations

import re

# Commands that name an element and set its properties.
EDITS = {"new", "edit", "batchedit"}
CONTINUATIONS = {"more", "m", "~"}
# Commands that name an element, and make it the one that a continuation line edits.
ON_ELEMENT = {"select", "enable", "disable", "open", "close"}
# These only show an element, and are left out. A continuation line edits that element all the same.
SELECTING = {"?", "dump", "formedit"}
ON_CIRCUIT = {"calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "setloadandgenkv"}
ON_CIRCUIT |= {"allocateloads", "remove", "reset", "next"}
# These rewrite the circuit through files or into another model, so leaving them out would give another feeder.
REFUSED = {"makeposseq", "rephase", "obfuscate", "estimate"}

OPTIONS = {"defaultbasefrequency", "basefrequency", "frequency", "earthmodel", "longlinecorrection", "voltagebases"}
OPTIONS |= {"%normal", "loadmult", "genmult", "year", "%growth", "allocationfactors", "cfactors", "numallociterations"}
OPTIONS |= {"controlmode", "algorithm", "allowduplicates", "normvminpu", "normvmaxpu", "zonelock"}
OPTIONS |= {"hour", "sec", "time", "pricesignal", "pricecurve", "defaultdaily", "defaultyearly", "loadshapeclass"}
# The reader itself follows these, or refuses or notes their values.
READER_OPTIONS = {"cktmodel", "loadmodel", "seasonrating", "seasonsignal", "emergvminpu", "emergvmaxpu"}
# The options that cannot change a power flow or a limit. Any option in none of these lists is named in a note.
IDLE_OPTIONS = re.compile(
    "tolerance|m..iterations|maxcontroliter"  # The reader solves more closely.
    "|stepsize|h|number|random|%mean|%stddev|ldcurve|harmonics|neglectloady"  # For other modes than a snapshot.
    "|genkw|genpf|capkvar|addtype|autobuslist|(ue|loss)(weight|regs)|keeplist|keepload|reduceoption|zmag|terminal|bus"
    "|.*mark.*|nodewidth|daisysize|dssvisualizationtool|editor|registryupdate|casename|linetypes|.*time"
    "|.*log|eventlogdefault|recorder|tracecontrol|.*reports?|showexport|demandinterval|diverbose|trapezoidal"
    "|sampleenergymeters|num(cpus|cores|actors|anodes)|activeactor|cpu|actorprogress|parallel"
)
# These are left out, but their files are the user's too.
READING_COMMANDS = {"giscoords", "uuids", "alignfile", "fileedit"}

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
