# The library as a product: what it exports and loads, how it installs, and how its source is layered.
msgc_test_script(library library.sh)
msgc_test_script(install install.sh)
