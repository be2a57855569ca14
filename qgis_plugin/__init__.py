"""The geosettle plugin for QGIS: a thin front for the command line, which runs elsewhere.

This plugin is free software, under the GNU General Public License, version 2 or (at your option)
any later version. It comes without any warranty. See the file LICENSE.

SPDX-License-Identifier: GPL-2.0-or-later
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """What QGIS calls to load the plugin."""
    from .plugin import Plugin

    return Plugin(iface)
