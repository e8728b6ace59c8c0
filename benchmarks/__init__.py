"""The measurements. This file keeps a library that installs a package of the same name from hiding them."""
