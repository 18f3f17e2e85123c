"""Constants in cgs (CODATA 2022, IAU 2015), fixed here so that no library update moves a fit."""

C = 2.99792458e10  # speed of light, cm/s
PLANCK = 6.62607015e-27  # erg s
BOLTZMANN = 1.380649e-16  # erg/K
KEV = 1.602176634e-9  # erg
G = 6.6743e-8  # cm^3/(g s^2)
PROTON_MASS = 1.67262192595e-24  # g
ELECTRON_MASS = 9.1093837139e-28  # g
THOMSON = 6.6524587051e-25  # cm^2
SOLAR_MASS = 1.3271244e26 / G  # g
KPC = 3.0856775814913674e21  # cm

ELECTRON_KEV = ELECTRON_MASS * C**2 / KEV  # the electron's rest energy
CYCLOTRON_KEV = 11.57  # cyclotron energy in a field of 1e12 G, as printed in eq. 1
