!> Which instructions may be used. It is asked when the program runs, so one build serves every processor.
module products_processor
   use, intrinsic :: iso_c_binding, only: c_int
   implicit none
   private
   public :: register_bits

   interface
      integer(c_int) function register_bits() bind(c, name="products_register_bits")
         import :: c_int
         implicit none
      end function register_bits
   end interface
end module products_processor
