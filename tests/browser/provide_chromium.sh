#!/bin/sh
# Makes sure that the browser tests have a Chromium. The argument is the Python that has Playwright.
set -eu
has() { command -v "$1" >/dev/null; }
if [ -n "${BMW_CHROMIUM:-}" ] || has chromium-headless-shell || has chromium || has chromium-browser; then
    exit 0
fi
echo "Installing Chromium for the browser tests."
if [ "$(id -u)" = 0 ] && has apt-get; then
    export DEBIAN_FRONTEND=noninteractive
    apt-get update -qq
    apt-get install -y -qq chromium-headless-shell >/dev/null || apt-get install -y -qq chromium >/dev/null
else
    "$1" -m playwright install chromium
fi
