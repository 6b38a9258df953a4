!> Kinds, physical constants, wave types and status codes of the mode solver. Units are SI.
module mineos_constants
   use, intrinsic :: iso_fortran_env, only: real64
   implicit none
   private

   integer, parameter, public :: dp = real64
   real(dp), parameter, public :: pi = acos(-1.0_dp)
   !> The value that MINEOS uses, so that frequencies can be compared digit by digit.
   real(dp), parameter, public :: gravitational_constant = 6.6723e-11_dp
   real(dp), parameter, public :: four_pi_g = 4*pi*gravitational_constant

   integer, parameter, public :: radial = 1, toroidal = 2, spheroidal = 3

   integer, parameter, public :: success = 0
   !> The root search used up its iterations.
   integer, parameter, public :: not_converged = 1
   !> The mode lies outside the range that can be searched.
   integer, parameter, public :: out_of_range = 2
   !> Interpolation or dispersion made a density or modulus non-positive.
   integer, parameter, public :: unphysical_model = 3
   !> The frequency is so high, or a layer so slow, that the mesh would not fit in memory.
   integer, parameter, public :: mesh_too_large = 4
end module mineos_constants
