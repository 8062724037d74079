name: cellgauge
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
