from playwright.async_api import expect


async def visit(page, api, view):
    await page.goto("about:blank")
    await page.goto(f"{api.url}/#/{view}")
    await settled(page)


async def settled(page):
    await page.wait_for_selector("h1")
    await expect(page.locator(".loading")).to_have_count(0)


def region(page, name):
    return page.get_by_role("region", name=name)


async def facts(page, card="Facts"):
    names, values = [await region(page, card).locator(tag).all_inner_texts() for tag in ("dt", "dd")]
    return dict(zip(names, values, strict=True))


async def search(page, text):
    await page.get_by_role("searchbox").fill(text)
    await page.keyboard.press("Enter")
