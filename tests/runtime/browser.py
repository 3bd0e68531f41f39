"""Debian's Chromium, kept from contacting anything by itself."""

import json
import os
import shutil
from urllib.parse import urlencode

from selenium import webdriver

from tests.runtime.commands import wait_until

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1400,1500",
]


def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS + ["--no-sandbox"] * is_root:  # Chromium's sandbox refuses root.
        options.add_argument(flag)
    # Naming the driver keeps Selenium from looking for one on the network.
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def open_comparison(page, address, run_ids, until):
    """The text of MLflow's comparison of these runs, once `until` is in it."""
    page.get(f"{address}/#/compare-runs?{urlencode({'runs': json.dumps(run_ids), 'experiments': json.dumps(['1'])})}")

    def loaded():
        text = page.execute_script("return document.body.textContent")
        return until in text and text

    return wait_until(loaded, 60)
