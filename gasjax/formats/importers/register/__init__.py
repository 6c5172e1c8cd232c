"""A network from an asset register: tables of pipes, nodes and stations, or GIS layers."""
