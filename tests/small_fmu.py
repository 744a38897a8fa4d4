"""The FMU of one_node_house.c, compiled when a test first needs it, and a map for it."""

import math
import shutil
import subprocess
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import fmpy
from fmpy.fmi2 import FMU2Slave
from fmpy.fmi3 import FMU3Slave

from support import lacking

SOURCE = Path(__file__).with_name("one_node_house.c")
ERROR, CRASH, NOT_A_NUMBER, HANG = 1, 2, 3, 4
VARIABLES = [
    *(("parameter", "Real", name, None) for name in ("house.UA", "house.C")),
    ("parameter", "Real", "TOut", "K"),
    *(("parameter", "Real", name, None) for name in ("QMin", "faultTime")),
    ("parameter", "Integer", "fault", None),
    ("input", "Real", "speed", None),
    ("input", "Boolean", "speedOn", None),
    ("input", "Real", "TSet", "K"),
    ("input", "Boolean", "TSetOn", None),
    ("input", "Integer", "boost", None),
    *(("output", "Real", name, "K") for name in ("TRoom", "TFlow")),
    *(("output", "Real", name, "W") for name in ("Q", "PCompressor", "PFan")),
    ("output", "Real", "PRamp", None),
    *(("output", "Real", name, "J") for name in ("EStored", "ELost")),
]
MAP = """
name = "One node"
time = { origin = 2023-01-01T00:00:00Z, step_s = 60 }
compressor = { variable = "PCompressor" }

[measurement]
zone_temp_c = "TRoom"
tank_temp_c = "TFlow"
outdoor_temp_c = "TOut"
electricity_meter_kwh = { sum = ["PCompressor", "PFan"] }
heat_meter_kwh = "Q"

[truth]
stored_kwh = "EStored"
losses_kwh = "ELost"

[setpoint]
hp_heat_kw = { variable = "speed", activate = "speedOn", unit = "kW", scale = 10, max = 10 }
zone_temp_c = { variable = "TSet", activate = "TSetOn", min = 5, max = 25 }
sg_ready = { variable = "boost", states = { blocked=-20, normal=0, recommended=1, forced=5 } }
"""


def room_c(first_c, heat_kw, hours, loss_kw_k=0.2):
    """The closed form of the house of 10 kWh/K, at 0 °C outside."""
    steady_c = heat_kw / loss_kw_k
    return steady_c + (first_c - steady_c) * math.exp(-hours * loss_kw_k / 10)


def write_map(folder, *replacements, **parameters):
    """MAP as a file, with pairs of old and new text replaced, and with these parameters."""
    text = MAP
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    for name, value in parameters.items():
        text += f'[[parameters]]\nvariable = "{name}"\nvalue = {value}\n'
    (path := folder / "map.toml").write_text(text, "utf-8")
    return path


def write_fmu(folder, version=2, kind="CoSimulation", variable_steps=True, platform=None):
    platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    with zipfile.ZipFile(path := folder / "house.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", _description(version, kind, variable_steps))
        archive.writestr(f"binaries/{platform}/house{fmpy.sharedLibraryExtension}", _library())
    return path


def _description(version, kind, variable_steps):
    lines = []
    for reference, (causality, type_name, name, unit) in enumerate(VARIABLES):
        variability = "fixed" if causality == "parameter" else "discrete"
        common = f'name="{name}" valueReference="{reference}" causality="{causality}" '
        common += f'variability="{variability}"'
        typed = f'unit="{unit}" ' * bool(unit) + 'start="0"' * (causality != "output")
        if version == 2:
            lines.append(f"<ScalarVariable {common}><{type_name} {typed}/></ScalarVariable>")
        else:
            tag = {"Real": "Float64", "Integer": "Int32"}.get(type_name, type_name)
            lines.append(f"<{tag} {common} {typed}/>")
    token = "guid" if version == 2 else "instantiationToken"
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="house" {token}="house">'
        f'<{kind} modelIdentifier="house" '
        f'canHandleVariableCommunicationStepSize="{str(variable_steps).lower()}"/>'
        f"<ModelVariables>{''.join(lines)}</ModelVariables><ModelStructure/></fmiModelDescription>"
    )


@cache
def _library():
    if not (compiler := shutil.which("cc")):
        lacking("needs a C compiler; on Debian, apt-get install gcc")
    # FMPy looks up every function of the standard. Those that the house lacks report an error.
    names = [n for n in (*dir(FMU2Slave), *dir(FMU3Slave)) if n.startswith(("fmi2", "fmi3"))]
    with tempfile.TemporaryDirectory() as folder:
        others, library = Path(folder, "others.c"), Path(folder, "house")
        others.write_text(
            "".join(f"__attribute__((weak)) int {n}() {{return 3;}}\n" for n in names)
        )
        subprocess.run(
            [compiler, "-shared", "-fPIC", SOURCE, others, "-lm", "-o", library], check=True
        )
        return library.read_bytes()
