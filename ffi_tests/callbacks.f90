! The functions that the Fortran tests give the library to call.
module callbacks
  use amrpoisson
  implicit none

contains

  ! The library pads x with zeros to three entries. `user`, if given, points at a factor.
  real(c_double) function quadratic(x, user) bind(C)
    real(c_double), intent(in) :: x(*)
    type(c_ptr), value :: user
    real(c_double), pointer :: factor
    quadratic = 1 + x(1)**2 - x(2)**2 + 2 * x(3)**2 + x(1) * x(2) - x(3)
    if (.not. c_associated(user)) return
    call c_f_pointer(user, factor)
    quadratic = factor * quadratic
  end function

  ! The rho of `quadratic` in three dimensions, where its Laplacian is 4.
  real(c_double) function source(x, user) bind(C)
    real(c_double), intent(in) :: x(*)
    type(c_ptr), value :: user
    source = -4 * quadratic(0 * x(1:3), user)
  end function

  ! Cancels after two cycles, and leaves the residual over the target where `user` points.
  integer(c_int) function impatient(cycles, residual, target, user) bind(C)
    integer(c_int), value :: cycles
    real(c_double), value :: residual, target
    type(c_ptr), value :: user
    real(c_double), pointer :: ratio
    call c_f_pointer(user, ratio)
    ratio = residual / target
    impatient = merge(1, 0, cycles == 2)
  end function

  integer(c_int) function is_root(lo, hi, level, user) bind(C)
    real(c_double), intent(in) :: lo(*), hi(*)
    integer(c_int), value :: level
    type(c_ptr), value :: user
    is_root = merge(1, 0, level == 0 .and. lo(1) < hi(1) .and. .not. c_associated(user))
  end function
end module
