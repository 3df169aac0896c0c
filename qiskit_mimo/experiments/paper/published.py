"""The numbers printed in the paper, and how its SNR axis maps to ours.

Source: Paul, Banerjee, Bhowmik and Kundu, "Warm-Start Quantum Approximate Optimization Algorithm
for QAM MIMO Data Detection".
"""

# Added to the paper's SNR label to give the SNR per receive antenna, by the number of antennas.
# Both offsets are inferred from its ML error rates.
SNR_OFFSET_DB = {2: 6, 4: 3}

EAGLE_LABELS = (-8, -3, 2, 7, 12, 17)
EAGLE_SER = {
    "ml": (0.8115, 0.7110, 0.5260, 0.2635, 0.0735, 0.0120),
    "qaoa": (0.8320, 0.7450, 0.6565, 0.5600, 0.5480, 0.5280),
    "ws-w": (0.8130, 0.7125, 0.5305, 0.2745, 0.0890, 0.0230),
    "lr-qaoa": (0.8350, 0.7920, 0.7465, 0.7095, 0.6900, 0.6890),
    "wslr-rx": (0.8200, 0.7315, 0.5970, 0.4920, 0.4285, 0.4135),
    "wslr-w": (0.8115, 0.7120, 0.5265, 0.2710, 0.0830, 0.0195),
}

FEZ_LABELS = (-3, 2, 7)
FEZ_SER = {
    "ml": (0.7150, 0.5350, 0.2200),
    "wslr-w": (0.7200, 0.5550, 0.3050),
    "wslr-w noiseless": (0.7150, 0.5450, 0.2650),
}

LANDSCAPE_LABEL = 7
# Min, max, range, mean and standard deviation.
LANDSCAPES = {
    "qaoa": (-26.296, 154.734, 181.030, 37.533, 13.464),
    "ws-rx": (-49.272, 117.194, 166.467, 29.741, 44.593),
    "ws-w": (-49.424, 7.390, 56.815, -34.670, 12.896),
    "lr-qaoa": (18.584, 194.755, 176.170, 63.440, 34.922),
    "wslr-rx": (-48.617, 114.465, 163.082, 29.604, 30.078),
    "wslr-w": (-49.712, -0.075, 49.637, -33.891, 9.632),
}

RAMP_CHOICE_LABEL = -3
RAMP_SHARES = {0.25: 0.62, 0.5: 0.24, 0.75: 0.14}
