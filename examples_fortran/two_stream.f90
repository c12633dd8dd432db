! Electrons in a periodic box: a plasma oscillation, and then the instability of two cold streams. Times are in units of
! one over the plasma frequency. The library takes away the net charge, which stands for the ions.
program two_stream
  use amrpoisson
  implicit none
  integer, parameter :: cells = 128, count = 8192, shape_order = 2
  real(c_double), parameter :: pi = acos(-1d0), length = 2 * pi, dt = 0.05d0
  real(c_double), target :: rho(0:cells), phi(0:cells)
  real(c_double) :: x(count), v(count), force(count), wave(0:600), crossings(20), frequency, rate
  type(amrp_mesh) :: mesh
  type(amrp_field) :: rho_field, phi_field
  type(amrp_solver) :: solver
  integer :: ierr, step, found

  call mesh%create([0d0], [length], [cells], ierr, periodic=[.true.]); call check()
  call mesh%finalize(ierr); call check()
  call rho_field%create(mesh, ierr); call check()
  call phi_field%create(mesh, ierr); call check()
  call rho_field%register(0, rho, ierr); call check()
  call phi_field%register(0, phi, ierr); call check()
  call solver%create(mesh, ierr); call check()

  print '(a)', 'A plasma at rest'
  call run(speed=0d0, ripple=1d-3)
  found = 0
  do step = 1, ubound(wave, 1)
    if (wave(step - 1) * wave(step) >= 0) cycle
    found = found + 1
    crossings(found) = dt * (step - wave(step) / (wave(step) - wave(step - 1)))
  end do
  frequency = pi * (found - 1) / (crossings(found) - crossings(1))
  print '(a, f7.4, a, /)', 'Its frequency is', frequency, '; theory has 1.'

  print '(a)', 'Two streams, at the speed that makes the wave grow fastest'
  call run(speed=sqrt(3d0 / 8), ripple=1d-8)
  rate = log(wave(600) / wave(400)) / (200 * dt)
  print '(a, f7.4, a, f7.4, a)', 'The growth rate is', rate, '; theory has', sqrt(1d0 / 8), '.'

  call solver%destroy(); call rho_field%destroy(); call phi_field%destroy(); call mesh%destroy()
  if (abs(frequency - 1) > 1d-2) error stop 'the frequency is off by more than 1%'
  if (abs(rate / sqrt(1d0 / 8) - 1) > 5d-2) error stop 'the growth rate is off by more than 5%'

contains

  ! Follows the electrons by the leapfrog method, and records the amplitude of the potential's longest wave.
  subroutine run(speed, ripple)
    real(c_double), intent(in) :: speed, ripple
    integer :: i, n
    x = [(length * (i - 0.5d0) / count, i=1, count)]
    x = x + ripple * sin(x)
    v = [(speed * (-1)**i, i=1, count)]
    do n = 0, ubound(wave, 1)
      rho = 0
      call solver%deposit(shape_order, x, -length / count, rho_field, ierr); call check()
      call solver%solve(rho_field, phi_field, ierr); call check()
      call solver%gather_gradient(shape_order, x, phi_field, 1d0, ierr, gx=force); call check()
      v = v + merge(dt / 2, dt, n == 0) * force
      x = modulo(x + dt * v, length)
      wave(n) = 2 * sum([(phi(i) * cos(length * i / cells), i=1, cells)]) / cells
      if (mod(n, 100) == 0) print '(a, f5.1, a, es11.3)', '  t =', n * dt, '   amplitude', wave(n)
    end do
  end subroutine

  subroutine check()
    if (ierr == AMRP_OK) return
    print '(a)', amrp_error_message()
    error stop
  end subroutine
end program
