"""Small files of each format."""

HEAD = """format = 1
horizon = "24 h"
"""
BODY = """
[gas]
temperature = "10 °C"
gas_constant = "465 J/kg/K"
norm_density = "0.8 kg/m3"
compressibility = "ideal"
friction = "nikuradse"

[pipes]
main = { from = "well", to = "Süd", length = "10 km", diameter = "0.5 m", roughness = "0.05 mm" }
spur = { from = "well", to = "town", length = "5 km", diameter = "0.3 m", friction_factor = 0.01 }

[nodes]
well = { pressure = "60 bar" }
"""
CASE = HEAD + BODY + '"Süd" = { demand = [["1 h", "20 kg/s"], ["2 h", "9000 Nm³/h"]] }\n'
ON_GASLIB = (
    HEAD
    + """network = "small.net"
nomination = "small.scn"

[nodes]
in = { pressure = "60 bar" }
"""
)
NET = """<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
  <framework:information><framework:title>Small</framework:title></framework:information>
  <framework:nodes>
    <source id="in" x="1" y="2">
      <height value="10" unit="meter"/>
      <gasTemperature unit="Celsius" value="15"/>
      <normDensity unit="kg_per_m_cube" value="0.8"/>
      <molarMass unit="kg_per_kmol" value="16.628925"/>
      <pseudocriticalPressure unit="bar" value="46"/>
      <pseudocriticalTemperature unit="K" value="190"/>
    </source>
    <innode id="a"><height value="20"/></innode>
    <innode id="b"/><innode id="c"/><innode id="d"/><innode id="e"/><innode id="f"/>
    <sink id="Süd">
      <pressureMin unit="barg" value="40"/>
      <pressureMax unit="bar" value="70"/>
    </sink>
  </framework:nodes>
  <framework:connections>
    <pipe id="p" from="in" to="a">
      <length unit="km" value="12.5"/>
      <diameter unit="mm" value="500"/>
      <roughness unit="m" value="1e-05"/>
    </pipe>
    <compressorStation id="cs" from="a" to="b">
      <dragFactorIn value="3"/><diameterIn unit="mm" value="400"/>
    </compressorStation>
    <valve id="v" from="b" to="c"/>
    <shortPipe id="s" from="c" to="d"/>
    <controlValve id="cv" from="d" to="e"/>
    <resistor id="r1" from="e" to="f">
      <dragFactor value="2.5"/>
      <diameter unit="m" value="0.4"/>
    </resistor>
    <resistor id="r2" from="f" to="Süd"><pressureLoss unit="bar" value="0.5"/></resistor>
  </framework:connections>
</network>
"""
SCN = """<?xml version="1.0" encoding="UTF-8"?>
<boundaryValue xmlns="http://gaslib.zib.de/Gas">
  <scenario id="day">
    <node type="entry" id="in">
      <pressure value="50" bound="lower" unit="barg"/>
      <flow value="36" bound="both" unit="1000m_cube_per_hour"/>
    </node>
    <node type="exit" id="Süd">
      <flow value="18" bound="lower" unit="1000m_cube_per_hour"/>
      <flow value="54" bound="upper" unit="1000m_cube_per_hour"/>
    </node>
  </scenario>
</boundaryValue>
"""
