! Checks for the Fortran tests. A failed check ends the program.
module checks
  use amrpoisson
  implicit none

contains

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(2a)', 'failed: ', what
    error stop
  end subroutine

  subroutine ok(ierr)
    integer, intent(in) :: ierr
    if (ierr /= AMRP_OK) call expect(.false., amrp_error_message())
  end subroutine

  subroutine refused(ierr, code, words)
    integer, intent(in) :: ierr, code
    character(*), intent(in) :: words
    character(:), allocatable :: message
    message = amrp_error_message()
    call expect(ierr == code .and. index(message, words) > 0, words // ' in: ' // message)
  end subroutine
end module
