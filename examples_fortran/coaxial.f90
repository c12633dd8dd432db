! A wire in a grounded pipe, driven by a time loop, in the arrays of an existing code: lower bounds of its own and two
! layers of ghost cells. SI units.
program coaxial
  use amrpoisson
  implicit none
  integer, parameter :: n = 256, ghosts = 2
  real(c_double), parameter :: wire_radius = 2d-3, pipe_radius = 19d-3, half_width = 20d-3, h = 2 * half_width / n
  ! The library keeps these arrays, so they are targets.
  real(c_double), allocatable, target, dimension(:, :) :: rho, phi, ex
  type(amrp_mesh) :: mesh
  type(amrp_field) :: rho_field, phi_field, ex_field
  type(amrp_shape) :: wire, bore, pipe
  type(amrp_solver) :: solver
  real(c_double) :: volts, theory
  integer :: ierr, step, inner, cycles

  allocate (rho(-n/2 - ghosts:n/2 + ghosts, -n/2 - ghosts:n/2 + ghosts), source=0d0)
  allocate (phi, ex, source=rho)

  call mesh%create([-half_width, -half_width], [half_width, half_width], [n, n], ierr); call check()
  call mesh%finalize(ierr); call check()
  call rho_field%create(mesh, ierr); call check()
  call phi_field%create(mesh, ierr); call check()
  call ex_field%create(mesh, ierr); call check()
  call rho_field%register(0, rho, ierr, ghosts=ghosts); call check()
  call phi_field%register(0, phi, ierr, ghosts=ghosts); call check()
  call ex_field%register(0, ex, ierr, ghosts=ghosts); call check()

  call wire%sphere([0d0, 0d0], wire_radius, ierr); call check()
  call bore%sphere([0d0, 0d0], pipe_radius, ierr); call check()
  call pipe%complement(bore, ierr); call check()
  call solver%create(mesh, ierr); call check()
  call solver%set_permittivity(AMRP_EPSILON_0, ierr); call check()
  call solver%set_tolerance(1d-8, ierr); call check()
  call solver%add_conductor(pipe, 0d0, ierr); call check()
  call solver%add_conductor(wire, 0d0, ierr, conductor=inner); call check()

  print '(a)', 'step   wire (V)  cycles   Ex at 5 mm (V/m)      theory'
  do step = 1, 6
    ! Each solve starts from the potential of the step before.
    volts = 1000 * cos(0.02d0 * step)
    call solver%set_conductor_potential(inner, volts, ierr); call check()
    call solver%solve(rho_field, phi_field, ierr); call check()
    call solver%gradient(phi_field, -1d0, ierr, gx=ex_field); call check()
    call solver%cycles(cycles, ierr); call check()
    theory = volts / (32 * h * log(pipe_radius / wire_radius))
    print '(i4, f11.2, i8, f19.1, f12.1)', step, volts, cycles, ex(32, 0), theory
    if (abs(ex(32, 0) / theory - 1) > 1d-3) error stop 'the field is off by more than 0.1%'
  end do

  call solver%destroy()
  call wire%destroy(); call bore%destroy(); call pipe%destroy()
  call rho_field%destroy(); call phi_field%destroy(); call ex_field%destroy()
  call mesh%destroy()
  deallocate (rho, phi, ex)

contains

  subroutine check()
    if (ierr == AMRP_OK) return
    print '(a)', amrp_error_message()
    error stop
  end subroutine
end program
