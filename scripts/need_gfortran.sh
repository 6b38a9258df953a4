#!/bin/sh
# Installs gfortran if it is missing and that needs no password; otherwise says what to type.

has() { command -v "$1" >/dev/null 2>&1; }

has "${FC:-gfortran}" && exit 0
if [ "$(id -u)" = 0 ] && has apt-get; then
    echo "Installing gfortran."
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends gfortran >/dev/null && exit 0
fi
if has apt-get; then line="sudo apt-get install gfortran"
elif has dnf; then line="sudo dnf install gcc-gfortran"
elif has zypper; then line="sudo zypper install gcc-fortran"
elif has pacman; then line="sudo pacman -S gcc-fortran"
elif has brew; then line="brew install gcc"
else line="conda install -c conda-forge gfortran"
fi
echo "gfortran is missing. Type this, then run make again: $line" >&2
exit 1
