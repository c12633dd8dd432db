# make          the library, in target/release
# make demo     an ion injector and its picture, in C; needs only Rust and a C compiler
# make install  the libraries, headers and package files, under PREFIX (/usr/local); needs CMake
# make test     every test, after installing the Debian packages that are missing
# make compat   the C, C++ and Fortran programs of release 1.0, from git history, against the present library
# make soak     the Rust tests in full, with debug assertions, on twenty times the random problems; ONLY=gauss runs one module
# make dist     the source and the binary archive of the last commit, in build/dist
# make distcheck   tries those archives, and the git URL, as a user would
# make bench    the benchmark table; ONLY=sphere runs one row, and PROFILE=1 adds its times by phase and by grid
# make figures  measures and redraws the plots of the manual
# make lint     formatting, clippy, rustdoc and ruff
# make interfaces   rewrites include/amrpoisson.h, the raw Fortran layer and docs/api.md from src/ffi

CARGO ?= cargo
CARGO_TARGET_DIR ?= $(CURDIR)/target
export CARGO_TARGET_DIR
RELEASE := $(CARGO_TARGET_DIR)/release
PREFIX ?= /usr/local
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)

TEST_PACKAGES := cmake g++ gfortran libopenmpi-dev openmpi-bin pkg-config valgrind
BENCH_PACKAGES := cmake libfftw3-dev libhypre-dev libopenmpi-dev openmpi-bin

.PHONY: library demo install dist distcheck test-tools test compat soak bench figures lint interfaces clean

library:
	$(CARGO) build --release --lib --locked

demo: library
	mkdir -p build
	$(CC) -O2 -Iinclude examples_c/injector.c -o build/demo -L"$(RELEASE)" -Wl,-rpath,"$(RELEASE)" -lamrpoisson -lm
	cd build && ./demo

# Configures and builds the CMake project in the folder $(1), with the options $(2).
cmake_build = cmake -S $(1) -B build/$(1) $(2) -DAMRPOISSON_CARGO_TARGET_DIR="$(CARGO_TARGET_DIR)" \
	&& cmake --build build/$(1) --parallel $(JOBS)

# CMAKE_FLAGS=-DAMRPOISSON_MPI=OFF leaves out the link to MPI, and DESTDIR stages the installation.
install:
	cmake -S . -B build/install -DCMAKE_INSTALL_PREFIX="$(abspath $(PREFIX))" -DCMAKE_BUILD_TYPE=Release \
		-DCMAKE_INSTALL_LIBDIR=lib -DAMRPOISSON_CARGO_TARGET_DIR="$(CARGO_TARGET_DIR)" $(CMAKE_FLAGS)
	cmake --build build/install --parallel $(JOBS)
	cmake --install build/install

dist:
	scripts/dist build/dist

distcheck:
	scripts/install-packages $(TEST_PACKAGES)
	scripts/dist build/dist
	packaging_tests/run released build/dist

PYTHON := $(CURDIR)/build/python/bin/python

build/python/ready: ffi_tests/requirements.txt
	python3 -c 'import ensurepip' || scripts/install-packages python3-venv
	python3 -m venv build/python
	"$(PYTHON)" -m pip install --quiet --disable-pip-version-check -r $<
	touch $@

test-tools: build/python/ready
	scripts/install-packages $(TEST_PACKAGES)

# The tests in tests/ run on the release library, which the C tests need too: it is compiled once.
test: test-tools
	$(CARGO) test --locked --lib
	$(CARGO) test --locked --release --test '*'
	$(CARGO) test --locked --release --doc
	$(call cmake_build,ffi_tests,-DAMRPOISSON_PYTHON="$(PYTHON)")
	cd build/ffi_tests && ctest --parallel $(JOBS) --output-on-failure

# The script asks for test-tools itself, so that a copy without history skips before anything is installed.
compat:
	MAKE="$(MAKE_COMMAND)" JOBS=$(JOBS) PYTHON="$(PYTHON)" compat/run

soak:
	AMRP_SOAK=20 $(CARGO) test --locked --test solver -- $(ONLY)

bench:
	scripts/install-packages $(BENCH_PACKAGES)
	$(call cmake_build,benches)
	PROFILE=$(PROFILE) benches/run build/benches/bench $(ONLY)

figures: demo
	cp build/injector.png docs
	scripts/install-packages $(BENCH_PACKAGES)
	$(call cmake_build,benches)
	build/benches/figures docs
	benches/run build/benches/bench >build/benches/table
	awk -f benches/chart.awk build/benches/table >docs/speed-ups.svg

lint: build/python/ready
	"$(PYTHON)" -m ruff check --no-cache compat ffi_tests
	$(CARGO) fmt --check
	$(CARGO) clippy --all-targets --locked -- -D warnings
	RUSTDOCFLAGS="-D warnings" $(CARGO) doc --no-deps --document-private-items --locked

interfaces:
	AMRP_WRITE_INTERFACES=1 $(CARGO) test --test interfaces

clean:
	rm -rf build
	$(CARGO) clean
