! A long probe at -200 V in a plasma, in (r, z). The ions have had no time to move, and the electrons are in equilibrium:
! the nonlinear solve finds the sheath from a potential of zero. SI units.
program sheath
  use amrpoisson
  implicit none
  integer, parameter :: nr = 512, nz = 64
  real(c_double), parameter :: charge_density = 1.602d-19 * 1d16, temperature = 2, volts = -200
  real(c_double), parameter :: probe_radius = 0.5d-3, outer_radius = 4d-3, h = outer_radius / nr
  real(c_double), allocatable, target, dimension(:, :) :: rho, phi, er
  type(amrp_mesh) :: mesh
  type(amrp_field) :: rho_field, phi_field, er_field
  type(amrp_shape) :: probe
  type(amrp_solver) :: solver
  real(c_double) :: debye, edge, theory, screening
  integer :: ierr, i, surface, cycles

  allocate (rho(0:nr, 0:nz), source=charge_density)
  allocate (phi(0:nr, 0:nz), er(0:nr, 0:nz), source=0d0)

  call mesh%create([0d0, 0d0], [outer_radius, 1d-3], [nr, nz], ierr, periodic=[.false., .true.]); call check()
  call mesh%set_axisymmetric(ierr); call check()
  call mesh%finalize(ierr); call check()
  call rho_field%create(mesh, ierr); call check()
  call phi_field%create(mesh, ierr); call check()
  call er_field%create(mesh, ierr); call check()
  call rho_field%register(0, rho, ierr); call check()
  call phi_field%register(0, phi, ierr); call check()
  call er_field%register(0, er, ierr); call check()

  call probe%box([0d0, -1d0], [probe_radius, 1d0], ierr); call check()
  call solver%create(mesh, ierr); call check()
  call solver%set_permittivity(AMRP_EPSILON_0, ierr); call check()
  call solver%add_conductor(probe, volts, ierr); call check()
  call solver%set_boltzmann_electrons(charge_density, 0d0, temperature, ierr); call check()
  call solver%solve(rho_field, phi_field, ierr); call check()
  call solver%gradient(phi_field, -1d0, ierr, gx=er_field); call check()
  call solver%cycles(cycles, ierr); call check()

  debye = sqrt(AMRP_EPSILON_0 * temperature / charge_density)
  print '(a, f6.3, a, i0, a)', 'The Debye length is', 1d3 * debye, ' mm. The solve took ', cycles, ' cycles.'
  print '(/, a)', '  r (mm)     phi (V)   electrons / ions'
  surface = nint(probe_radius / h)
  do i = surface, nr / 2, 24
    print '(f8.3, f12.3, f12.4)', 1d3 * i * h, phi(i, 0), exp(phi(i, 0) / temperature)
  end do

  ! The sheath's charge is the probe's, by Gauss's law. With cold electrons it would end sharply at the radius `edge`.
  screening = -2 * AMRP_EPSILON_0 * probe_radius * er(surface, 0) / charge_density
  edge = sqrt(probe_radius**2 + screening)
  theory = -charge_density / (4 * AMRP_EPSILON_0) * (2 * edge**2 * log(edge / probe_radius) - screening) - temperature
  print '(/, a, f6.3, a)', 'The charge on the probe is that of the ions within', 1d3 * edge, ' mm.'
  print '(a, f7.1, a, f7.1, a)', 'Such an ion matrix sheath holds', theory, ' V; the probe is at', volts, ' V.'
  if (abs(theory / volts - 1) > 1d-2) error stop 'the sheath is off by more than 1%'

  call solver%destroy(); call probe%destroy(); call mesh%destroy()
  call rho_field%destroy(); call phi_field%destroy(); call er_field%destroy()
  deallocate (rho, phi, er)

contains

  subroutine check()
    if (ierr == AMRP_OK) return
    print '(a)', amrp_error_message()
    error stop
  end subroutine
end program
