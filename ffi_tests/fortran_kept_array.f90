! Compiles only if ATTRIBUTE is `target`: the library keeps the array that it is given.
subroutine register(field, ierr)
  use amrpoisson
  implicit none
  type(amrp_field), intent(in) :: field
  integer, intent(out) :: ierr
  real(c_double), ATTRIBUTE :: array(9, 9)
  call field%register(0, array, ierr)
end subroutine
